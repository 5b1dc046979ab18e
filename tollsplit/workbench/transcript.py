"""What an act has said, kept for a page."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..console.output import Row, Table
from ..console.terminal import printable

# Where a command's words name another command, or an option, a person at the page needs the page's own name for it.
_ON_THE_PAGE = {
    r"They are on \S+; to sum them up: tollsplit rejects": "They wait on the Rejects page.",
    r"tollsplit rejects( --all)? (shows|lists) them": r"The Rejects page \2 them",
    r"tollsplit loads lists them": "the Loads page lists them",
    r"To replace that load: tollsplit loads undo \S+": "To replace that load, undo it on the Loads page first.",
    r"To see the answer later: tollsplit tail decisions": "The History page will have the answer.",
    r"tollsplit factor list --all shows": "the Factors page shows",
    r"tollsplit factor amend \S+ brings": "amending it brings",
    r"tollsplit factor withdraw takes": "withdrawing it takes",
    r" or give --config": "",
    r"send this one with version [0-9]+, or use tollsplit factor amend": "press Amend beside it on the Factors page",
    r"(?<=[ (])--(set|column|map) (\S+[=:]\S*[^\s.,;])": r"“\2” as a \1 option",
    r"(?<=[ (])--(set|column|map|format|sheet|encoding)\b": r"the \1 option",
    r"(?<= )--source-timezone": "the source time zone",
    r"(?<= )--day-first": "the day-first option",
    r"(?<= )--decimal-mark": "the decimal mark",
}


def for_the_page(text: str) -> str:
    for said, meant in _ON_THE_PAGE.items():
        text = re.sub(said, meant, text)
    return text


class Line(NamedTuple):
    lead: str
    text: str
    depth: int


class Transcript:
    """The act's thread adds to it while the server's reads it."""

    def __init__(self) -> None:
        self.blocks: list[Line | Table] = []
        self.activity: tuple[str, int, int | None] = ("", 0, None)

    def line(self, text: str, lead: str = "") -> None:
        """A file is read more than once before it is sent, and what is said of it is kept once."""
        said = Line(lead, for_the_page(printable(text.strip())), min((len(text) - len(text.lstrip(" "))) // 2, 2))
        if said.text and not any(isinstance(block, Line) and block[:2] == said[:2] for block in self.blocks[-200:]):
            self.blocks.append(said)

    def table(self, title: str, header: Sequence[str], rows: list[Row], footer: Row | None) -> None:
        self.blocks.append(Table(title, header, rows, footer))

    def advance(self, what: str, done: int, total: int | None) -> None:
        self.activity = what, done, total
