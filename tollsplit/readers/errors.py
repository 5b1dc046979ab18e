"""A fault of a whole file, as against one of its records."""

import click

from ..console.terminal import printable


class FileError(click.ClickException):
    """The file can't be read as it stands, or not without a guess. The text names the place and the mend."""

    exit_code = 2

    def format_message(self) -> str:
        return printable(self.message)


class Ambiguous(Exception):
    """A value that casts doubt on all others like it. Whoever knows its line makes a FileError of it."""

    def at(self, name: str, line: int) -> FileError:
        return FileError(f"{name}, line {line}: {self}")
