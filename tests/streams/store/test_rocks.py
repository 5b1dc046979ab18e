import os
from random import Random

import pytest

from models.values.errors import NewerFormat
from streams.errors import StoreDamaged
from streams.store import recent
from streams.store.data_folder import DataFolder
from streams.store.rocks import PartitionStore, remove_store
from tests.support.kafka import wait_for

RECORDS = [(b"%06d" % number, b"\x01%d" % number**5) for number in range(20_000)]


def test_a_store_closes_whatever_was_left_half_done(tmp_path):
    store = PartitionStore(tmp_path)
    store.by_name["windows"].apply(RECORDS, 7)
    scan = store.tables.windows.items()
    next(scan)
    with pytest.raises(NewerFormat) as kept:
        store.by_name["splits"].apply([(b"key", b"\x03")])
    store.close()
    again = PartitionStore(tmp_path)
    assert (again.by_name["windows"].offset, kept.type) == (7, NewerFormat)
    again.close()


def test_a_large_write_does_not_wait_in_memory_for_the_next(tmp_path):
    store = PartitionStore(tmp_path)
    store.by_name["windows"].apply([(key, value * 20) for key, value in RECORDS])
    wait_for(lambda: list(tmp_path.glob("*.sst")), "the write to reach a file")
    store.close()


@pytest.mark.parametrize(
    "read",
    [lambda table: list(table.items()), lambda table: table.get_many([key for key, _ in RECORDS])],
    ids=["scan", "get"],
)
def test_a_damaged_block_is_reported_and_the_store_can_be_rebuilt_at_once(tmp_path, read):
    store = PartitionStore(tmp_path / "store", 3)
    store.by_name["windows"].apply(RECORDS)
    store.close()
    (file,) = (tmp_path / "store").glob("*.sst")
    with file.open("r+b") as damaged:
        damaged.seek(file.stat().st_size // 3)
        damaged.write(b"damage" * 20)
    store = PartitionStore(tmp_path / "store", 3)
    with pytest.raises(StoreDamaged) as kept:
        read(store.tables.windows)
    store.close()
    remove_store(tmp_path / "store")
    rebuilt = PartitionStore(tmp_path / "store")
    assert (kept.value.partition, rebuilt.by_name["windows"].offset) == (3, None)
    rebuilt.close()


def test_the_folder_is_measured_while_a_store_is_removed(tmp_path, monkeypatch):
    folder, scandir = DataFolder(tmp_path), os.scandir
    for number in (0, 1):
        (tmp_path / f"partition-{number}").mkdir()
    (tmp_path / "partition-1" / "7.sst").write_bytes(b"12345")

    def scan_too_late(path):
        if str(path).endswith("partition-0"):
            os.rmdir(path)
        return scandir(path)

    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", scan_too_late)
        assert folder.size_bytes() == 5
    folder.close()


def test_what_is_kept_in_memory_is_what_the_store_holds_however_it_was_written(tmp_path, monkeypatch):
    monkeypatch.setattr(recent, "_MOST_BYTES", 20_000)
    shared, random, keys = recent.Recent(), Random(1), [key for key, _ in RECORDS[:700]]
    stores = [PartitionStore(tmp_path / name, recent=shared) for name in "ab"]
    for _ in range(200):
        table = random.choice(stores).by_name[random.choice(["windows", "splits"])]
        written = random.sample(keys, 600) if random.random() < 0.1 else random.sample(keys[:40], 9)
        table.apply([(key, random.choice([None, b"\x01%d" % random.getrandbits(40)])) for key in written])
        assert table.get_many(keys) == list(map(dict(table.items()).get, keys))
    assert 0 < len(shared._values) < 100
    for store in stores:
        store.close()
