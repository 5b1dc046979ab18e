"""Goes through a file's records, or any long list, with a progress bar on a terminal."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import TypeVar

from models.records.messages import Records

from ..console.terminal import progress, say
from ..readers import JsonLines, Kind, ReadOptions, open_file

T = TypeVar("T")


def tracked(what: str, items: Collection[T]) -> Iterator[T]:
    with progress(what, len(items)) as advance:
        for done, item in enumerate(items, 1):
            yield item
            advance(done)


def records_of(path: str, kind: Kind, options: ReadOptions, *, as_written: bool = False) -> Iterator[Records]:
    """What the reader assumed is said at the end. `as_written` is for files that only a program writes."""
    size = Path(path).stat().st_size if Path(path).is_file() else None
    with open_file(path, kind, options) as file, progress(f"Reading {kind.noun}s", size) as advance:
        for piece in file.pieces():
            if isinstance(piece, JsonLines):
                yield piece.as_written() if as_written else piece.records()
            else:
                yield piece
            advance(file.bytes_read)
    for note in () if as_written else file.notes:
        say(note)
