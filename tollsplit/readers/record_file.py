"""Opens a file of records, whatever its form."""

import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from itertools import chain, islice
from typing import IO, BinaryIO

from models.records.messages import Records
from models.values.errors import quoted

from . import limits
from .decoding import Decoder, whole_lines
from .delimited import SEPARATORS, declared_separator, read_rows
from .errors import FileError
from .headers import listed
from .json_documents import holds_json, is_document, opens_as_json, read_document
from .json_lines import JsonLines
from .kinds import CDRS, FACTORS, Kind, kind_shown_by
from .options import ReadOptions
from .rows import Row
from .switches import SWITCHES, Switch
from .tables import Layout, Table, find_layout, first_rows, fit, open_table, read_table
from .unpacking import ByteStream, Tee

STANDARD_INPUT = "-"

_ZIP = b"PK\x03\x04"
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password; save it as .xlsx with none",
    b"%PDF-": "a PDF; ask for the records as CSV or .xlsx",
    b"BZh9": "packed with bzip2; unpack it",
    b"\xfd7zXZ": "packed with xz; unpack it",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it",
    b"\x1f\x8b": "gzipped twice; unpack it",
}
_HEAD_BLOCKS = 3
_KIND_BYTES = 4 * 2**10


@contextmanager
def opened(path: str) -> Iterator[tuple[str, BinaryIO]]:
    """The file, and its name in messages and rejects, which must be valid text."""
    name = os.fsencode(path).decode(errors="replace")
    with ExitStack() as stack:
        try:
            file = sys.stdin.buffer if path == STANDARD_INPUT else stack.enter_context(open(path, "rb"))
        except OSError as error:
            raise FileError(f"{name}: {error.strerror}; name a file of records, or - for standard input.") from None
        yield name, file


@contextmanager
def open_file(path: str, kind: Kind | None, options: ReadOptions, tee: Tee | None = None) -> Iterator["RecordFile"]:
    """Reads enough to know the file's form, and to refuse one that lacks a column. It can tell the `kind` too."""
    with opened(path) as (name, file), ExitStack() as stack:
        yield RecordFile(name, file, kind, options, stack, tee)


class RecordFile:
    """An open file of records. It can be read once, and `encoding` and `notes` are complete only then."""

    def __init__(
        self,
        name: str,
        file: BinaryIO,
        kind: Kind | None,
        options: ReadOptions,
        stack: ExitStack,
        tee: Tee | None = None,
    ) -> None:
        self.name = name
        self.kind = kind or CDRS
        self.options = options
        self.format = "empty"
        self._kind_is_known = kind is not None
        self._stream = ByteStream(name, file, tee)
        self._decoder: Decoder | None = None
        self._table: Table | None = None
        self._pieces: Iterator[Records | JsonLines] = iter(())
        self._is_empty = True

        blocks = self._stream.blocks()
        opening = next(blocks, b"")
        blocks = chain([opening], blocks)
        for magic, what in _UNREADABLE.items():
            if opening.startswith(magic):
                raise FileError(f"{name}: this is {what}.")
        if opening.startswith(_ZIP):
            self._open_workbook(self._stored(blocks, stack), stack)
        else:
            self._decoder = Decoder(name, opening, options.encoding)
            self._open_text(self._decoder.blocks(blocks))
        self.format += ", gzipped" * self._stream.gzipped

    @property
    def bytes_read(self) -> int:
        return self._stream.bytes_read

    @property
    def encoding(self) -> str:
        return str(self._decoder or "")

    @property
    def has_columns(self) -> bool:
        return self._table is not None

    @property
    def columns(self) -> dict[str, str]:
        """Where each field comes from. JSON names its own."""
        return self._table.columns if self._table else dict(self.options.columns)

    @property
    def notes(self) -> list[str]:
        """What was assumed or passed over."""
        notes = list(self._table.notes) if self._table else []
        if self._decoder and self._decoder.assumed_windows:
            notes.append(f"{self.name}: not UTF-8, so read as Windows-1252; --encoding says otherwise.")
        return [*notes, f"{self.name}: it holds no records."] if self._is_empty else notes

    def pieces(self) -> Iterator[Records | JsonLines]:
        for piece in self._pieces:
            self._is_empty = False
            yield piece

    def records(self) -> Iterator[Records]:
        return (piece.records() if isinstance(piece, JsonLines) else piece for piece in self.pieces())

    def _settle_kind(self, opening: str) -> None:
        if not self._kind_is_known and kind_shown_by(opening) == FACTORS:
            self.kind, self.options = FACTORS, self.options.beside_cdrs()
        self.options.require_fields_of(self.kind)
        if self.kind == FACTORS and self.options.format in SWITCHES:
            raise FileError(f"{self.name}: a switch writes no factors; leave out --format {self.options.format}.")

    def _open_text(self, blocks: Iterator[bytes]) -> None:
        taken = list(islice(blocks, _HEAD_BLOCKS))
        head = b"".join(taken).lstrip()[: limits.BLOCK_BYTES]
        blocks = chain(taken, blocks)
        self._settle_kind(head[:_KIND_BYTES].decode(errors="replace"))
        insisted = self.options.format
        if not head and len(taken) < _HEAD_BLOCKS:
            return
        if insisted == "xlsx":
            raise FileError(f"{self.name}: this is text, not a workbook; leave out --format xlsx.")
        if insisted == "json" or (not insisted and opens_as_json(head)):
            return self._open_json(head, blocks)
        lines = whole_lines(self.name, blocks)
        first = list(islice(lines, _HEAD_BLOCKS))
        separators = declared_separator(head) or SEPARATORS
        layouts = {
            each: find_layout(first_rows(read_rows(first, each)), self.kind, self.options) for each in separators
        }
        separator = max(layouts, key=lambda each: fit(layouts[each]))
        if not insisted and not fit(layouts[separator])[0] and holds_json(head):
            return self._open_json(head, (block for _, block in chain(first, lines)))
        how = f"separated by {SEPARATORS.get(separator, quoted(separator))}"
        self._open_table("CSV", how, layouts[separator], read_rows(chain(first, lines), separator), separator)

    def _open_json(self, head: bytes, blocks: Iterator[bytes]) -> None:
        if is_document(head):
            self.format, self._pieces = "JSON", read_document(self.name, self.kind, self.options, blocks)
        else:
            self.format = "JSON Lines"
            self._pieces = (
                JsonLines(self.name, self.kind, self.options, line, block)
                for line, block in whole_lines(self.name, blocks)
                if not block.isspace()
            )

    def _stored(self, blocks: Iterator[bytes], stack: ExitStack) -> IO[bytes]:
        """A copy on disk. A workbook is read out of order, which neither a pipe nor gzip allows."""
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115  # the stack closes it
        for block in blocks:
            copy.write(block)
            if copy.tell() > limits.WORKBOOK_BYTES:
                limit = f"{limits.WORKBOOK_BYTES // limits.MIB:,} MiB"
                raise FileError(f"{self.name}: it is over {limit}, which is the limit for a workbook; save it as CSV.")
        return copy

    def _open_workbook(self, file: IO[bytes], stack: ExitStack) -> None:
        # openpyxl takes a fifth of a second to import.
        from .workbooks import Workbook

        book = stack.enter_context(closing(Workbook(self.name, file)))
        titles = self._named_sheet(book.sheets) if self.options.sheets else book.visible_sheets
        heads = {title: first_rows(book.rows(title, fill_merged=False)) for title in titles}
        self._settle_kind(" ".join(row.text for rows in heads.values() for row in rows))
        if self.options.format == "json":
            raise FileError(f"{self.name}: this is a workbook, not JSON; leave out --format json.")
        if not any(heads.values()):
            return
        layouts = {title: find_layout(rows, self.kind, self.options) for title, rows in heads.items()}
        # A sheet that lacks just a column holds records too, and must not be passed over in silence.
        likely = [
            title
            for title, layout in layouts.items()
            if fit(layout)[0] or fit(layout)[1] >= len(self.kind.required) - 1
        ]
        if len(likely) > 1:
            raise FileError(f"{self.name}: sheets {listed(likely)} all hold records; choose one with --sheet.")
        title = max(layouts, key=lambda each: fit(layouts[each]))
        self._open_table("workbook", f"sheet {quoted(title)}", layouts[title], book.rows(title), "")

    def _named_sheet(self, titles: Sequence[str]) -> list[str]:
        wanted = {name.strip().casefold() for name in self.options.sheets}
        if named := [title for title in titles if title.strip().casefold() in wanted]:
            return named
        raise FileError(f"{self.name}: it has no sheet {listed(self.options.sheets)}; give one of {listed(titles)}.")

    def _open_table(self, form: str, how: str, layout: Layout | None, rows: Iterator[Row], separator: str) -> None:
        if self.options.format in SWITCHES and layout is None:
            switch = SWITCHES[self.options.format]
            raise FileError(f"{self.name}: no row has {switch.title}'s columns ({switch.shape}); check --format.")
        if layout is None:
            raise FileError(
                f"{self.name}: this is not JSON{', Asterisk or FreeSWITCH' * (self.kind == CDRS)}, and no header was "
                f"found; add a first row that names the columns, such as {','.join(self.kind.required)}."
            )
        self._table = open_table(self.name, layout, self.kind, self.options)
        if isinstance(layout, Switch):
            self.format = f"{layout.title} {form}, {how}"
        else:
            self.format = f"{form}, {how}, with its header on line {layout.row.line}"
        self._pieces = read_table(self.name, self._table, rows, self.options, separator)
