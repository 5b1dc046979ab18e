"""One journal partition's tables in RocksDB. It is a cache of the changelogs, so it keeps no write-ahead log."""

import contextlib
import shutil
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, cast

import rocksdict

from models.ledger.call_index import CHUNK_PREFIX, INDEX_PREFIX, CallIndex, call_prefix, expand_chunk, is_loose_chunk
from models.ledger.tables import TABLES, Change, Tables
from models.rating.patches import PATCH_SUFFIX, patched
from models.values.formats import require_known

from ..errors import FatalError, StoreDamaged
from .recent import Recent

# No table's key starts with this byte. Each table has its own offset, written with the changes that it covers.
_OFFSET_KEY = b"\xff"
_MIB = 2**20
_LARGE_WRITE_BYTES = 2 * _MIB
_FEW_CHANGES = 500


@cache
def _block_cache() -> rocksdict.Cache:
    """The cache that all stores share.

    Small, since look-ups come in sorted batches, and the system's page cache stands behind it.
    """
    return rocksdict.Cache(12 * _MIB)


def _options(table: str) -> rocksdict.Options:
    blocks = rocksdict.BlockBasedOptions()
    blocks.set_block_cache(_block_cache())
    blocks.set_bloom_filter(10, False)
    # Filters and indexes grow with the calls, so they live in the cache, in small pieces.
    blocks.set_cache_index_and_filter_blocks(True)
    blocks.set_index_type(rocksdict.BlockBasedIndexType.two_level_index_search())
    blocks.set_partition_filters(True)
    options = rocksdict.Options(raw_mode=True)
    options.create_if_missing(True)
    options.create_missing_column_families(True)
    options.set_block_based_table_factory(blocks)
    options.set_write_buffer_size((8 if table == "calls" else 4) * _MIB)
    # Even an empty write buffer holds one block.
    options.set_arena_block_size(_MIB // 16)
    options.set_memtable_whole_key_filtering(True)
    options.set_memtable_prefix_bloom_ratio(0.02)
    # A compaction holds this much for each file that it merges.
    options.set_compaction_readahead_size(_MIB // 4)
    options.set_keep_log_file_num(2)
    options.set_max_open_files(256)
    if table == "calls":
        # Hashes don't compress, and universal compaction rewrites them least.
        options.set_compression_type(rocksdict.DBCompressionType.none())
        options.set_compaction_style(rocksdict.DBCompactionStyle.universal())
        options.set_level_zero_file_num_compaction_trigger(8)
    else:
        options.set_compression_type(rocksdict.DBCompressionType.lz4())
    return options


class RocksTable:
    def __init__(
        self, store: "PartitionStore", name: str, database: rocksdict.Rdict, recent: Recent | None = None
    ) -> None:
        self._recent, self._owner = recent if name in ("windows", "splits") else None, object()
        self._store = store
        self._name = name
        self._family = database.get_column_family(name)
        self._handle = database.get_column_family_handle(name)
        # RocksDB keeps its lock while any cursor or batch lives, and a traceback would keep a local one alive.
        self._cursors: dict[object, rocksdict.RdictIter] = {}
        self._batch: rocksdict.WriteBatch | None = None

    def get_many(self, keys: list[bytes]) -> list[bytes | None]:
        if self._recent is None:
            return self._read(keys)
        known = self._recent.get_many(self._owner, keys)
        rest = iter(self._read([key for key, value in zip(keys, known, strict=True) if value is None]))
        return [next(rest) if value is None else value or None for value in known]

    def _read(self, keys: list[bytes]) -> list[bytes | None]:
        if not keys:
            return []
        with self._store.guarded():
            return cast(list[bytes | None], self._family.get(cast(Any, keys)))

    def items(self, prefix: bytes = b"") -> Iterator[tuple[bytes, bytes]]:
        scan, cursors = object(), self._cursors
        try:
            with self._store.guarded():
                cursors[scan] = self._family.iter()
                cursors[scan].seek(prefix)
                while cursors[scan].valid() and (key := cursors[scan].key()).startswith(prefix) and key != _OFFSET_KEY:
                    if not (self._name == "windows" and key.endswith(PATCH_SUFFIX)):
                        yield key, cursors[scan].value()
                    cursors[scan].next()
                # A damaged block ends a scan as quietly as the last key does.
                cursors[scan].status()
        finally:
            cursors.pop(scan, None)

    @property
    def offset(self) -> int | None:
        """The last changelog offset that the table covers."""
        found = self.get_many([_OFFSET_KEY])[0]
        return None if found is None else int(found)

    def apply(self, changes: Sequence[Change], offset: int = 0) -> None:
        options = rocksdict.WriteOptions()
        options.disable_wal = True  # type: ignore[assignment,method-assign]  # the stub has it as a method
        self._batch = rocksdict.WriteBatch(raw_mode=True)
        self._batch.set_default_column_family(self._handle)
        require_known(
            max((value[0] for _, value in changes if value), default=0), f"A record of the {self._name} table"
        )
        records = self._with_patches_applied(changes) if self._name == "windows" else changes
        for key, value in records:
            if self._name == "calls":
                self._add_calls(key, value)
            elif value is None:
                self._batch.delete(key, self._handle)
            else:
                self._batch.put(key, value)
        self._batch.put(_OFFSET_KEY, b"%d" % offset)
        is_large = self._batch.size_in_bytes() >= _LARGE_WRITE_BYTES
        with self._store.guarded():
            self._family.write(self._batch, options)
            # RocksDB would keep all of it in memory until the partition's next write.
            if is_large:
                self._family.flush(wait=False)
        if self._recent:
            # A backlog's records aren't read again soon.
            self._recent.note(self._owner, records, keep=len(changes) < _FEW_CHANGES)

    def _with_patches_applied(self, changes: Sequence[Change]) -> Iterable[Change]:
        splits = list({key.removesuffix(PATCH_SUFFIX) for key, _ in changes if key.endswith(PATCH_SUFFIX)})
        stored, written = dict(zip(splits, self.get_many(splits), strict=True)), dict[bytes, bytes | None]()
        for key, value in changes:
            if (split := key.removesuffix(PATCH_SUFFIX)) == key:
                written[key], written[key + PATCH_SUFFIX] = value, None
            # With no record, compaction has dropped it for a later one, which has this patch in it.
            elif value and (record := written.get(split, stored[split])):
                written[split], written[key] = patched(record, value), value
        return written.items()

    def _add_calls(self, key: bytes, value: bytes | None) -> None:
        assert self._batch is not None
        # A chunk's tombstone is for Kafka alone: the call index drives the deletion here.
        if value is None:
            return
        is_chunk = key.startswith(CHUNK_PREFIX)
        if is_chunk:
            deque(map(self._batch.put, *expand_chunk(key, value)), maxlen=0)
        if not is_chunk or is_loose_chunk(value):
            self._batch.put(key, value)
        if not is_chunk and CallIndex.decode(value).archived:
            whose = key.removeprefix(INDEX_PREFIX)
            for prefix in (call_prefix(whose), CHUNK_PREFIX + whose + b"|"):
                self._batch.delete_range(prefix, prefix + b"\xff", self._handle)

    def release(self) -> None:
        self._cursors.clear()
        del self._handle, self._batch
        with contextlib.suppress(Exception):
            self._family.close()
        del self._family


class PartitionStore:
    def __init__(self, folder: Path, partition: int = 0, recent: Recent | None = None) -> None:
        self._folder = folder
        self._partition = partition
        with self.guarded(opening=True):
            families = {table: _options(table) for table in TABLES}
            self._database = rocksdict.Rdict(str(folder), _options("default"), families)
            self.by_name = {table: RocksTable(self, table, self._database, recent) for table in TABLES}

    @property
    def tables(self) -> Tables:
        return Tables(**self.by_name)

    @contextlib.contextmanager
    def guarded(self, *, opening: bool = False) -> Iterator[None]:
        """Turns RocksDB's faults into ours.

        rocksdict raises bare Exceptions, so only their text tells damage from a full disk.
        """
        try:
            yield
        except Exception as error:
            text = str(error)
            if "No space left" not in text and (opening or "Corruption" in text or "No such file" in text):
                raise StoreDamaged(self._partition, text) from None
            raise FatalError(f"The store in {self._folder} failed: {text}") from None

    def close(self) -> None:
        for table in self.by_name.values():
            table.release()
        # A store that can't flush is only behind its changelogs.
        with contextlib.suppress(Exception):
            self._database.close()
        del self._database


def remove_store(folder: Path) -> None:
    if folder.exists():
        shutil.rmtree(folder)
