"""How far each followed file has been sent. It is kept on disk, and moved only once Kafka has the records."""

import fcntl
import logging
import os
import time
from pathlib import Path
from typing import BinaryIO

import msgspec
import xxhash

from streams.errors import SetupError

log = logging.getLogger(__name__)

# Of a longer file, only so much at each end is checked.
_CHECKED_BYTES = 2 * 2**20


class Bookmark(msgspec.Struct, omit_defaults=True):
    """The first `offset` bytes, which are so many `lines` and have that `digest`, are sent.

    `header` is the last that those lines had. Nothing is left to send while the file's size and time are `settled`.
    """

    offset: int = 0
    lines: int = 0
    digest: int = 0
    header: bytes = b""
    settled: tuple[int, int] | None = None

    def fits(self, file: BinaryIO) -> bool:
        """False for a file that was emptied or rewritten, or that has another's inode."""
        return not self.offset or digest_of(file, self.offset) == self.digest


def digest_of(file: BinaryIO, end: int) -> int:
    size = min(end, _CHECKED_BYTES)
    return xxhash.xxh3_64_intdigest(os.pread(file.fileno(), size, 0) + os.pread(file.fileno(), size, end - size))


class _Saved(msgspec.Struct):
    """`since_ns` is when each path was first followed."""

    cluster: str = ""
    since_ns: dict[str, int] = {}
    files: dict[str, Bookmark] = {}


class Bookmarks:
    """`files` is by inode, so that a file keeps its bookmark when it is renamed. Losing them only sends repeats."""

    def __init__(self, folder: Path, prefix: str) -> None:
        self.folder = folder
        self._path = folder / f"follow-{prefix}.json"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = self._path.with_suffix(".lock").open("a")
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._saved = self._read()
        except BlockingIOError:
            raise SetupError(f"--data-dir {folder} is in use by another follower; give each its own.") from None
        except OSError as error:
            raise SetupError(
                f"--data-dir {folder}: {error.strerror}; give a folder that this user can write."
            ) from None
        self.files = self._saved.files
        self._written = b""

    def close(self) -> None:
        self._lock.close()

    def _read(self) -> _Saved:
        try:
            return msgspec.json.decode(self._path.read_bytes(), type=_Saved)
        except FileNotFoundError:
            return _Saved()
        except (ValueError, msgspec.DecodeError):
            log.warning("%s is damaged, so every file is sent again; repeats are harmless.", self._path)
            return _Saved()

    def since_ns(self, path: str) -> int:
        return self._saved.since_ns.setdefault(os.path.abspath(path), time.time_ns())

    def claim(self, cluster: str) -> None:
        if self._saved.cluster not in ("", cluster):
            log.warning("The files were sent to another Kafka cluster, so all are sent again.")
            self.files.clear()
        self._saved.cluster = cluster

    def save(self) -> None:
        if (content := msgspec.json.encode(self._saved)) != self._written:
            draft = self._path.with_suffix(".new")
            try:
                draft.write_bytes(content)
                draft.replace(self._path)
            except OSError as error:
                raise SetupError(
                    f"--data-dir {self.folder}: {error.strerror}; free some space, or give another."
                ) from None
            self._written = content
