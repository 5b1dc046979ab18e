"""The files of one command line, read one after another."""

import os
from collections.abc import Callable, Iterator, Sequence

import click

from models.records.messages import Records

from .json_lines import JsonLines
from .kinds import Kind
from .options import ReadOptions
from .record_file import STANDARD_INPUT, open_file


def require_one_standard_input(paths: Sequence[str]) -> None:
    if paths.count(STANDARD_INPUT) > 1:
        raise click.UsageError("Standard input (-) can be read only once; name it once.")


def _is_stream(path: str) -> bool:
    return path == STANDARD_INPUT or (os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)))


def stored_bytes(paths: Sequence[str]) -> int | None:
    """Their size, unless one of them is a pipe."""
    return None if any(map(_is_stream, paths)) else sum(map(os.path.getsize, paths))


class FileSet:
    def __init__(self, paths: Sequence[str], kind: Kind, options: ReadOptions) -> None:
        """Looks at the start of each file, so that a mistake in the last isn't found after hours on the first."""
        require_one_standard_input(paths)
        options.require_fields_of(kind)
        for path in paths:
            if not _is_stream(path):
                with open_file(path, kind, options):
                    pass
        self.notes: list[str] = []
        self.stored_bytes = stored_bytes(paths)
        self._paths = paths
        self._kind = kind
        self._options = options

    def pieces(self, advance: Callable[[int], None] = lambda done: None) -> Iterator[Records | JsonLines]:
        """Each file's pieces in turn. `advance` is told how many stored bytes have been read."""
        done = 0
        for path in self._paths:
            with open_file(path, self._kind, self._options) as file:
                for piece in file.pieces():
                    yield piece
                    advance(done + file.bytes_read)
            done += file.bytes_read
            self.notes += file.notes

    def records(self, advance: Callable[[int], None] = lambda done: None) -> Iterator[Records]:
        return (piece.records() if isinstance(piece, JsonLines) else piece for piece in self.pieces(advance))
