"""Reads CDR and factor files as people save them. It settles spelling only: models/ says what is valid."""

from collections.abc import Iterator

from models.records.messages import Records

from ..console.terminal import say
from .errors import FileError
from .file_set import FileSet
from .json_lines import JsonLines
from .kinds import CDRS, FACTORS, Kind
from .options import ReadOptions, file_options
from .record_file import RecordFile, open_file

__all__ = [
    "CDRS",
    "FACTORS",
    "FileError",
    "FileSet",
    "JsonLines",
    "Kind",
    "ReadOptions",
    "RecordFile",
    "file_options",
    "open_file",
    "read_cdrs",
    "read_factors",
]


def read_cdrs(path: str, options: ReadOptions) -> Iterator[Records]:
    """A file's CDRs. It may raise FileError at any line, so act on the records only once all are read."""
    return _read(path, CDRS, options)


def read_factors(path: str, options: ReadOptions) -> Iterator[Records]:
    """A file's factor events. The options that describe CDR files are left out."""
    return _read(path, FACTORS, options.beside_cdrs())


def _read(path: str, kind: Kind, options: ReadOptions) -> Iterator[Records]:
    with open_file(path, kind, options) as file:
        yield from file.records()
    for note in file.notes:
        say(note)
