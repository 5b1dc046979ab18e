"""Files stream, and what is past a limit is refused before it is read to its end."""

import gzip
import io
import json
import tracemalloc

import pytest

from tests.support.files import CALLS, json_lines, parsed, read, refusal, save, table
from tests.support.records import cdr
from tollsplit.readers import FileError, ReadOptions, limits, read_cdrs


class Endless(io.RawIOBase):
    def __init__(self, opening, filling):
        self.opening, self.filling, self.given = opening, filling, 0

    def readable(self):
        return True

    def readinto(self, buffer):
        content, self.opening = self.opening or self.filling * (len(buffer) // len(self.filling)), b""
        buffer[: len(content)] = content
        self.given += len(content)
        return len(content)


@pytest.mark.parametrize(
    ("opening", "filling", "words"),
    [
        (table(CALLS), b"x", "line 5: the line is over 16 MiB"),
        (json_lines(CALLS), b"x", "line 4: the line is over 16 MiB"),
        ('[{"id": "', b"x", "no record ends within 1 MiB"),
        ("[", b"{", "nested over 1,024 deep"),
        ("", b"\n", "no header was found"),
    ],
    ids=["csv", "json-lines", "array", "braces", "blanks"],
)
def test_a_line_with_no_end_is_refused(opening, filling, words, monkeypatch):
    source = Endless(opening.encode(), filling)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BufferedReader(source)))
    with pytest.raises(FileError, match=words):
        list(read_cdrs("-", ReadOptions()))
    assert source.given < 2 * limits.LINE_BYTES


@pytest.mark.parametrize("write", [table, json_lines, lambda records: json.dumps(records, indent=1)])
def test_a_record_that_is_too_long_is_one_reject(write):
    reading = read(write([CALLS[0], cdr("x" * 70_000), CALLS[2]]))
    assert reading.sound == parsed([CALLS[0], CALLS[2]])
    assert [fault.reason for fault in reading.faults.values()] == ["too_large"]


def test_gzip_that_unpacks_too_far_is_refused_before_any_record_is_given():
    save(gzip.compress(b"{}\n" * limits.MIB) * 40)
    with pytest.raises(FileError, match="over 64 MiB and over 200 times its size"):
        next(read_cdrs("file", ReadOptions()))


def test_gzip_may_pack_well_within_the_allowance():
    assert len(read(gzip.compress(json_lines(CALLS).encode() + b"\n" * 3 * limits.MIB)).sound) == 3
    assert "gzipped twice" in refusal(gzip.compress(gzip.compress(b"{}")))


@pytest.mark.parametrize(
    ("write", "count"), [(table, 400), (json_lines, 400), (json.dumps, 1_200)], ids=["csv", "json-lines", "array"]
)
def test_memory_does_not_grow_with_the_file(write, count, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 32 * 2**10)

    def peak(calls):
        save(gzip.compress(write([cdr(f"a{number}", note="n" * 1_000) for number in range(calls)]).encode(), 0))
        tracemalloc.start()
        try:
            assert sum(len(records.texts) for records in read_cdrs("file", ReadOptions())) == calls
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    # The lesser of two, since Python's own tables may happen to grow during one.
    assert min(peak(4 * count), peak(4 * count)) < 1.3 * peak(count)
