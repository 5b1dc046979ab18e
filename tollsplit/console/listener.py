"""Who hears what an act says, when that isn't a terminal. The page runs a command's own code with one."""

from collections.abc import Sequence
from contextvars import ContextVar
from decimal import Decimal
from typing import Protocol

Cell = str | int | Decimal | None
Row = Sequence[Cell]


class Listener(Protocol):
    def line(self, text: str, lead: str = "") -> None: ...

    def table(self, title: str, header: Sequence[str], rows: list[Row], footer: Row | None) -> None: ...

    def advance(self, what: str, done: int, total: int | None) -> None: ...


LISTENER = ContextVar[Listener | None]("listener", default=None)
