"""A file of rejects, and the file beside it that marks those that were replayed."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Self

import click

from models.records.rejects import Reject

from ..readers import FileError
from ..readers.decoding import Decoder, whole_lines
from ..readers.record_file import STANDARD_INPUT, opened
from ..readers.unpacking import ByteStream
from .summary import Suspense


def marks_file(rejects_file: str) -> Path:
    return Path(f"{rejects_file}.replayed")


def read_rejects(path: str, suspense: Suspense) -> Iterator[bytes]:
    """Gives `suspense` the file's replay marks, and then yields the file's lines."""
    if path != STANDARD_INPUT and marks_file(path).exists():
        with marks_file(path).open("rb") as marks:
            for line in marks:
                suspense.add_replay(line)
    with opened(path) as (name, file):
        blocks = ByteStream(name, file).blocks()
        opening = next(blocks, b"")
        for _, block in whole_lines(name, Decoder(name, opening, None).blocks(chain([opening], blocks))):
            yield from filter(bytes.strip, block.split(b"\n"))
    if suspense.unreadable and suspense.is_blank:
        raise FileError(f"{name}: it holds no rejects; name a file that tollsplit rate --rejects wrote.")


class RejectsFile:
    """The file of `rate --rejects`.

    It is written at the end, so a run that fails leaves the rejects of the last one.
    """

    def __init__(self, path: Path, inputs: Sequence[str | Path]) -> None:
        if str(path) == STANDARD_INPUT:
            raise click.BadParameter("standard output has the splits; name a file.", param_hint="--rejects")
        if any(path.is_file() and os.path.exists(each) and path.samefile(each) for each in inputs):
            raise click.BadParameter(f"{path} is also to be read; name another file.", param_hint="--rejects")
        if not os.access(path if path.exists() else path.parent, os.W_OK) or not path.parent.is_dir():
            mend = "name a file that you may write, in a folder that exists"
            raise click.BadParameter(f"{path} can't be written; {mend}.", param_hint="--rejects")
        self._path = path
        self._held = tempfile.TemporaryFile()  # noqa: SIM115  # closed by __exit__

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def add(self, reject: Reject) -> None:
        self._held.write(reject.encode() + b"\n")

    def save(self) -> None:
        self._held.seek(0)
        with self._path.open("wb") as file:
            shutil.copyfileobj(self._held, file)
        # The marks were those of the rejects that this replaced.
        marks_file(str(self._path)).unlink(missing_ok=True)
