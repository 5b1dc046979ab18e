"""Clean records, the same as tables, and ways to read a file. Tests run in a folder of their own."""

import io
import json
from pathlib import Path
from typing import NamedTuple

import openpyxl
import pytest
from click.testing import CliRunner

from models.records.cdr import parse_cdr
from models.records.factors import parse_event
from models.values.errors import BadRecord
from tests.support.records import ALBANY, MANHATTAN, NEWARK, cdr, encode, factor
from tollsplit.cli import main
from tollsplit.readers import CDRS, FileError, ReadOptions, open_file

CALLS = [
    cdr("é1", start="2026-03-04 15:04:05", seconds=63.4),
    cdr("a2", start="2026-03-24 00:30:00", seconds=1234.5, calling=NEWARK),
    cdr("a3", start="2026-04-02 12:00:00", direction="originating", calling=ALBANY, called=MANHATTAN),
]
REPORTS = [
    factor("é1", percent=40.5, received="2026-02-10"),
    factor("f2", "piu", 25, received="2026-02-23"),
    factor("f3", "pvu_company", 10, received="2026-01-05"),
]


def table(records, separator=","):
    rows = [list(records[0]), *([str(record.get(name, "")) for name in records[0]] for record in records)]
    return "".join(separator.join(row) + "\n" for row in rows)


def json_lines(records):
    return "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records)


def workbook(rows, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(content := io.BytesIO())
    return content.getvalue()


def save(content, name="file"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def parsed(records, kind=CDRS):
    """What the core makes of clean records."""
    return read(b"\n".join(map(encode, records)), kind, name="clean").sound


class Reading(NamedTuple):
    sound: list
    faults: dict[int, BadRecord]
    texts: dict[int, bytes]
    notes: list[str]

    @property
    def messages(self):
        return {line: fault.message for line, fault in self.faults.items()}

    @property
    def causes(self):
        return {line: fault.cause for line, fault in self.faults.items()}


def read(content, kind=CDRS, name="file", **options):
    """The file's records as the core parses them. Faults and texts are by line."""
    sound, faults, texts = [], {}, {}
    with open_file(save(content, name), kind, ReadOptions(**options)) as file:
        for records in file.records():
            for index, text in enumerate(records.texts):
                line = records.source(index).offset
                texts[line] = text
                try:
                    sound.append((parse_cdr if kind == CDRS else parse_event)(records.fields(index)))
                except BadRecord as fault:
                    faults[line] = fault
    return Reading(sound, faults, texts, file.notes)


def refusal(content, kind=CDRS, **options):
    with pytest.raises(FileError) as caught:
        read(content, kind, **options)
    return caught.value.message


def run(*arguments, input=None):
    return CliRunner().invoke(main, list(map(str, arguments)), input=input, catch_exceptions=False)


def rate(*arguments, input=None):
    return run("rate", "--config", "config.toml", "--output", "json", *arguments, input=input)


def lines_of(text):
    return [json.loads(line) for line in text.splitlines()]
