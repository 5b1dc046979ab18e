"""A worker's folder: whose it is, and the stores of the partitions that it has held."""

import contextlib
import fcntl
import glob
import logging
import os
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import msgspec

from models.values.formats import FORMAT, require_known

from ..errors import SetupError
from .recent import Recent
from .rocks import PartitionStore, remove_store

log = logging.getLogger(__name__)

# In format 1, it followed the ledger's name once calls were stored with their number hashes.
_HAS_HASHES = "+numbers"


class _Stamp(msgspec.Struct):
    format: int
    cluster: str = ""
    prefix: str = ""
    ledger: str = ""


class DataFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.stores: dict[int, PartitionStore] = {}
        self._recent = Recent()
        self._stamp_file = path / "tollsplit.json"
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = (path / "lock").open("a")
        except OSError as error:
            raise _unwritable(path, error) from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            self._lock.close()
            raise SetupError(f"--data-dir {path} is in use by another worker; give each worker its own.") from None

    def refuse_foreign(self, cluster: str, prefix: str) -> None:
        if found := self._read_stamp():
            require_known(found.format, f"--data-dir {self.path}")
            for what, was, now in (("prefix", found.prefix, prefix), ("Kafka cluster", found.cluster, cluster)):
                if was != now:
                    raise SetupError(
                        f"--data-dir {self.path} belongs to {what} {was}, not {now}; give another folder, or empty it."
                    )

    def claim(self, cluster: str, prefix: str, ledger: str) -> None:
        """Stamps the folder as these topics', and drops any other's stores.

        `ledger` tells these topics from earlier ones of the same names.
        """
        stamp, found = _Stamp(FORMAT, cluster, prefix, ledger), self._read_stamp()
        if found == stamp:
            return
        stores = [each for each in self.path.glob("partition-*") if each.name.removeprefix("partition-").isdigit()]
        # The stores of format 1 are sound in format 2 as they are.
        if stores and found not in [_Stamp(1, cluster, prefix, ledger + mark) for mark in ("", _HAS_HASHES)]:
            log.warning("The stores in %s aren't known to be of these topics; rebuilding them.", self.path)
            for folder in stores:
                remove_store(folder)
        draft = self._stamp_file.with_suffix(".new")
        draft.write_bytes(msgspec.json.encode(stamp))
        draft.replace(self._stamp_file)

    def keep_open(self, partitions: set[int]) -> None:
        """Opens these partitions' stores, and closes the others.

        A store that is closed stays on disk, so that it catches up quickly if its partition comes back.
        """
        for partition in self.stores.keys() - partitions:
            self.stores.pop(partition).close()
        for partition in partitions - self.stores.keys():
            self.stores[partition] = PartitionStore(self._folder(partition), partition, self._recent)

    def discard(self, partition: int) -> None:
        if partition in self.stores:
            self.stores.pop(partition).close()
        remove_store(self._folder(partition))

    def size_bytes(self) -> int:
        total = 0
        # RocksDB removes files as it compacts, and a damaged store goes whole. Unlike Path's, this glob bears that.
        for name in glob.iglob("partition-*/*", root_dir=self.path):
            with contextlib.suppress(OSError):
                total += os.path.getsize(self.path / name)
        return total

    def close(self) -> None:
        self.keep_open(set())
        self._lock.close()

    def _read_stamp(self) -> _Stamp | None:
        try:
            return msgspec.json.decode(self._stamp_file.read_bytes(), type=_Stamp)
        except (OSError, ValueError, msgspec.DecodeError):
            return None

    def _folder(self, partition: int) -> Path:
        return self.path / f"partition-{partition}"


@contextlib.contextmanager
def first_free_folder(shared: Path) -> Iterator[Path]:
    """Holds one of worker-1, worker-2… in `shared`. A worker that replaces another so takes over its stores."""
    for number in count(1):
        try:
            shared.mkdir(parents=True, exist_ok=True)
            with (shared / f"worker-{number}.lock").open("a") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                held = os.dup(lock.fileno())
            break
        except BlockingIOError:
            continue
        except OSError as error:
            raise _unwritable(shared, error) from None
    try:
        yield shared / f"worker-{number}"
    finally:
        os.close(held)


def _unwritable(path: Path, error: OSError) -> SetupError:
    return SetupError(f"--data-dir {path}: {error.strerror}; give a folder that this user can write.")
