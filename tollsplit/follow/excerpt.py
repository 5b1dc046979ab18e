"""Reads the new part of a file as the whole file would be read."""

import io
import os
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from models.records.journal import select
from models.records.messages import Records, decode_record
from models.values.errors import BadRecord

from ..readers import CDRS, ReadOptions, RecordFile
from ..readers.json_documents import is_document, opens_as_json
from .bookmarks import Bookmark

# Before the new lines go so much of the file's start, for its layout, and of the lines just sent, for other legs.
_CONTEXT_BYTES = 2**16
_BLOCK_BYTES = 2**20


def is_packed(file: BinaryIO) -> bool:
    return os.pread(file.fileno(), 4, 0).startswith((b"\x1f\x8b", b"PK\x03\x04"))


def grows_by_lines(file: BinaryIO) -> bool:
    """False for a file that can be read only whole: one that is packed or in UTF-16, or a JSON document."""
    head = os.pread(file.fileno(), _CONTEXT_BYTES, 0)
    is_wide = head.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) or (b"\0" in head[:2] and not opens_as_json(head))
    has_no_line_feeds = b"\r" in head.rstrip() and b"\n" not in head
    return not (is_packed(file) or is_wide or has_no_line_feeds or (opens_as_json(head) and is_document(head)))


def end_of_lines(file: BinaryIO, first: int, end: int) -> int:
    """Where the last whole line between those offsets ends."""
    while end > first:
        start = max(first, end - _CONTEXT_BYTES)
        if (at := os.pread(file.fileno(), end - start, start).rfind(b"\n")) >= 0:
            return start + at + 1
        end = start
    return first


def _blocks(file: BinaryIO, first: int, end: int) -> Iterator[bytes]:
    for at in range(first, end, _BLOCK_BYTES):
        yield os.pread(file.fileno(), min(_BLOCK_BYTES, end - at), at)


def count_lines(file: BinaryIO, first: int, end: int) -> int:
    count, rest = 0, b""
    for block in _blocks(file, first, end):
        # The last carriage returns may belong to the next block's line feed.
        whole = (block := rest + block).rstrip(b"\r")
        count, rest = count + _lines_in(whole), block[len(whole) :]
    return count + len(rest)


class _Joined(io.RawIOBase):
    def __init__(self, opening: bytes, blocks: Iterator[bytes]) -> None:
        self._rest, self._blocks = memoryview(opening), blocks

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._blocks, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


class Span(NamedTuple):
    """The bytes to be read end at `end`. Records are wanted up to `last_line`, if that is given."""

    end: int
    last_line: int | None = None


class Excerpt:
    """The records past a bookmark, with their true lines. Lines past those wanted are read too, as context."""

    def __init__(
        self, name: str, file: BinaryIO, mark: Bookmark, span: Span, options: ReadOptions, stack: ExitStack
    ) -> None:
        context = _context(file, mark)
        self._sent_lines, self._last_line = mark.lines, span.last_line
        self._shift = mark.lines - _lines_in(context)
        joined = io.BufferedReader(_Joined(context, _blocks(file, mark.offset, span.end)))
        self.file = RecordFile(name, joined, CDRS, options, stack)

    def records(self) -> Iterator[Records]:
        for records in self.file.records():
            lines = records.sources["offset"] + self._shift
            is_wanted = (lines > self._sent_lines) & (lines <= (self._last_line or lines.max(initial=0)))
            if len(kept := np.flatnonzero(is_wanted)):
                first, end = int(kept[0]), int(kept[-1]) + 1
                sources = select(records.sources, np.arange(first, end))
                sources["offset"] = lines[first:end]
                faults = {at - first: fault for at, fault in records.faults.items() if first <= at < end}
                yield Records(records.origin, records.texts[first:end], sources, faults)

    @property
    def header(self) -> bytes:
        row = self.file.header
        return row.text.encode(errors="surrogateescape") + b"\n" if row else b""


def is_whole(records: Records, index: int) -> bool:
    """Whether the reader found nothing cut short about it."""
    try:
        return index not in records.faults and bool(decode_record(records.texts[index]))
    except BadRecord:
        return False


def _lines_in(text: bytes) -> int:
    """As the decoder counts them, for which a carriage return alone ends a line too."""
    return text.count(b"\n") + text.count(b"\r") - text.count(b"\r\n") - text.count(b"\r\r\n")


def _context(file: BinaryIO, mark: Bookmark) -> bytes:
    if mark.offset <= 2 * _CONTEXT_BYTES:
        return os.pread(file.fileno(), mark.offset, 0)
    head = os.pread(file.fileno(), end_of_lines(file, 0, _CONTEXT_BYTES), 0)
    tail = os.pread(file.fileno(), _CONTEXT_BYTES, mark.offset - _CONTEXT_BYTES)
    return head + mark.header + tail[tail.find(b"\n") + 1 :]
