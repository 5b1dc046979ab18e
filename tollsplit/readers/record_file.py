"""Opens a file of records, whatever its form."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from itertools import chain, islice
from typing import IO, BinaryIO

from models.records.messages import Records
from models.values.errors import quoted

from . import limits
from .decoding import Decoder, whole_lines
from .delimited import SEPARATORS, declared_separator, read_rows, unwrapped_lines, wrapping_of
from .errors import FileError
from .headers import HeadedTable, listed
from .json_documents import holds_json, is_document, opens_as_json, read_document
from .json_lines import JsonLines
from .kinds import CDRS, FACTORS, Kind, kind_shown_by
from .layout import Switch
from .normalise_json import Keys, opened_as_mapped
from .options import ReadOptions
from .rows import Row
from .switches import layouts_named
from .tables import Layout, Table, find_layout, first_rows, fit, open_table, read_table
from .unpacking import ByteStream, Tee

STANDARD_INPUT = "-"

_ZIP = b"PK\x03\x04"
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password; save it as .xlsx with none",
    b"Obj\x01": "an Avro file; ask for the records as JSON or CSV",
    b"%PDF-": "a PDF; ask for the records as CSV or .xlsx",
    b"BZh9": "packed with bzip2; unpack it",
    b"\xfd7zXZ": "packed with xz; unpack it",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it",
    b"\x1f\x8b": "gzipped twice; unpack it",
}
_HEAD_BLOCKS = 3
_SIMPLE_CSV = re.compile(r'"?[0-9]{10}"?,[^,]*,[^,]*')
_KIND_BYTES = 4 * 2**10


class Renamed(str):
    """The path of a file that goes by another `name`, as an upload does."""

    name: str


@contextmanager
def opened(path: str) -> Iterator[tuple[str, BinaryIO]]:
    """The file, and its name in messages and rejects, which must be valid text."""
    name = path.name if isinstance(path, Renamed) else os.fsencode(path).decode(errors="replace")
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
    def doubts_last_line(self) -> bool:
        """Whether it has no line ending, and may yet grow into another record."""
        return bool(self._table and self._table.doubts_last_line)

    @property
    def header(self) -> Row | None:
        return self._table.header if isinstance(self._table, HeadedTable) else None

    @property
    def columns(self) -> dict[str, str]:
        """Where each field comes from. JSON names its own."""
        return self._table.columns if self._table else dict(self.options.columns)

    @property
    def notes(self) -> list[str]:
        """What was assumed or passed over."""
        notes = list(self._table.notes) if self._table else []
        if "id" in self.options.defaults and self.kind == CDRS:
            notes.append(
                f"{self.name}: with --set id, calls that start together count once; leave it out to bill each."
            )
        if self._decoder and self._decoder.assumed_windows:
            notes.append(f"{self.name}: not UTF-8, so read as Windows-1252; --encoding says otherwise.")
        return [*notes, f"{self.name}: it holds no records."] if self._is_empty else notes

    def pieces(self) -> Iterator[Records | JsonLines]:
        keys, unmatched = Keys(), {} if self._table else dict(self.options.columns)
        for piece in self._pieces:
            self._is_empty = False
            if unmatched:
                as_written = piece.as_written() if isinstance(piece, JsonLines) else piece
                unmatched = keys.missing_from(opened_as_mapped(as_written, self.options), unmatched)
            yield piece
        if unmatched and keys.seen:
            field, wanted = next(iter(unmatched.items()))
            mend = f"give --column {field} one of {listed(keys.seen)}"
            raise FileError(f"{self.name}: no record has the key {quoted(wanted)}; {mend}.")

    def records(self) -> Iterator[Records]:
        return (piece.records() if isinstance(piece, JsonLines) else piece for piece in self.pieces())

    def _settle_kind(self, opening: str) -> None:
        if not self._kind_is_known and kind_shown_by(opening) == FACTORS:
            self.kind, self.options = FACTORS, self.options.beside_cdrs()
        self.options.require_fields_of(self.kind)
        if self.kind == FACTORS and self._insists_on_a_layout:
            raise FileError(f"{self.name}: a switch writes no factors; leave out --format {self.options.format}.")

    @property
    def _insists_on_a_layout(self) -> bool:
        return self.options.format not in (None, "json", "csv", "xlsx")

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
        separator, layout, rows = self._best_layout(first, declared_separator(head))
        if not fit(layout)[0] and not insisted and holds_json(head):
            return self._open_json(head, (block for _, block in chain(first, lines)))
        wrapped = ""
        # An INSERT's row has a layout's shape even as it is, with SQL in its first and last cells.
        if (wrapping := wrapping_of(head)) and not (head.startswith(b'"') and fit(layout)[0]):
            first, lines = list(unwrapped_lines(first, wrapping)), unwrapped_lines(lines, wrapping)
            separator, layout, rows = self._best_layout(first, None)
            wrapped = ", each line in quotes" if head.startswith(b'"') else ", each line an INSERT"
        how = f"separated by {SEPARATORS.get(separator, quoted(separator))}{wrapped}" if separator else "of fixed width"
        all_rows = read_rows(chain(first, lines), separator)
        self._open_table("CSV" if separator else "text", how, layout, rows, all_rows, separator)

    def _best_layout(
        self, first: list[tuple[int, bytes]], declared: str | None
    ) -> tuple[str, Layout | None, list[Row]]:
        """The separator under which the first rows fit a layout best, that layout, and those rows."""
        known = layouts_named(self.options.format) if self.kind == CDRS else []
        own = [layout.separator for layout in known if layout.separator] * self._insists_on_a_layout
        tried = []
        for separator in (*(declared or own or SEPARATORS), *[""] * any(layout.spans for layout in known)):
            rows = first_rows(read_rows(first, separator))
            among = [each for each in known if bool(each.spans) != bool(separator)]
            tried.append((separator, find_layout(rows, self.kind, self.options, among), rows))
        return max(tried, key=lambda each: (fit(each[1]), _widest(each[2]) if isinstance(each[1], Switch) else 0))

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
        known = layouts_named(self.options.format if self._insists_on_a_layout else None)
        among = [layout for layout in known if not layout.spans]
        layouts = {title: find_layout(rows, self.kind, self.options, among) for title, rows in heads.items()}
        # A sheet that lacks just a column holds records too, and must not be passed over in silence.
        likely = [
            title
            for title, layout in layouts.items()
            if fit(layout)[0] or fit(layout)[1] >= len(self.kind.required) - 1
        ]
        if len(likely) > 1:
            raise FileError(f"{self.name}: sheets {listed(likely)} all hold records; choose one with --sheet.")
        title = max(layouts, key=lambda each: fit(layouts[each]))
        self._open_table("workbook", f"sheet {quoted(title)}", layouts[title], heads[title], book.rows(title), "")

    def _named_sheet(self, titles: Sequence[str]) -> list[str]:
        wanted = {name.strip().casefold() for name in self.options.sheets}
        if named := [title for title in titles if title.strip().casefold() in wanted]:
            return named
        raise FileError(f"{self.name}: it has no sheet {listed(self.options.sheets)}; give one of {listed(titles)}.")

    def _open_table(
        self, form: str, how: str, layout: Layout | None, first: list[Row], rows: Iterator[Row], separator: str
    ) -> None:
        if layout is None:
            raise FileError(f"{self.name}: {self._why_no_layout(first)}.")
        switch = layout if isinstance(layout, Switch) else layout.layout
        if switch.timezone and not self.options.source_timezone:
            if switch.timezone == "ask":
                raise FileError(
                    f"{self.name}: {switch.title} may write GMT or local time, and the file doesn't say "
                    "which; look at a call whose time you know, and give --source-timezone UTC or the switch's zone."
                )
            self.options = replace(self.options, source_timezone=switch.timezone)
        self._table = open_table(self.name, layout, self.kind, self.options, first)
        self.format = f"{switch.title} {form}, {how}".lstrip()
        if not isinstance(layout, Switch):
            self.format += f", with its header on line {layout.row.line}"
        self._pieces = read_table(self.name, self._table, rows, self.options, separator)

    def _why_no_layout(self, first: list[Row]) -> str:
        if first and all(_SIMPLE_CSV.fullmatch(row.text) for row in first[:3]):
            return "this looks like Asterisk's Simple.csv, which has no durations; give its Master.csv"
        if self._insists_on_a_layout:
            switch = layouts_named(self.options.format)[0]
            return f"no row has {switch.title}'s columns{'' if switch.header else f' ({switch.shape})'}; check --format"
        layouts = ", or give --format a layout of your own" * (self.kind == CDRS)
        return (
            f"this is not JSON{' or a known switch' * (self.kind == CDRS)}, and no header was found; add a first row "
            f"that names each column for the field that it holds ({', '.join(self.kind.required)} and so on){layouts}"
        )


def _widest(rows: list[Row]) -> int:
    return max(len(row.cells) for row in rows)
