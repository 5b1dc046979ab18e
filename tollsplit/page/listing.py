"""A table on the page, which is shown a page at a time and downloads whole as CSV."""

import asyncio
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from aiohttp import web

from ..console.output import Row, write_csv
from .rendering import link

T = TypeVar("T")

ROWS_IN_PAGE = 50


class Link(str):
    """Text that leads somewhere. In a CSV it is only text."""

    address: str

    @classmethod
    def to(cls, text: str, path: str, /, **query: object) -> "Link":
        made = cls(text)
        made.address = link(path, **query)
        return made


@dataclass(frozen=True)
class Page(Generic[T]):
    rows: list[T]
    number: int
    count: int
    total: int


def page_asked(asked: str, total: int) -> tuple[int, int]:
    """The nearest page that there is, and how many there are."""
    count = max(-(-total // ROWS_IN_PAGE), 1)
    return min(max(int(asked[:9]), 1), count) if asked.isascii() and asked.isdigit() else 1, count


class Listing(NamedTuple):
    """Only the `items` that are shown are made into rows. A viewer sees only the `actions` that read."""

    name: str
    title: str
    header: Sequence[str]
    items: Sequence[Any]
    row: Callable[[Any], Row] = list
    footer: Row | None = None
    actions: Callable[[Any], list[Link]] | None = None
    empty: str = "There are none."

    def page(self, asked: str) -> Page[Any]:
        number, count = page_asked(asked, len(self.items))
        shown = self.items[(number - 1) * ROWS_IN_PAGE : number * ROWS_IN_PAGE]
        return Page(list(shown), number, count, len(self.items))

    async def as_csv(self) -> web.Response:
        await asyncio.to_thread(write_csv, self.header, map(self.row, self.items[:]), text := io.StringIO())
        # The mark has a spreadsheet read it as UTF-8.
        return download(text.getvalue().encode("utf-8-sig", "replace"), "text/csv", f"{self.name}.csv")


def download(content: bytes, media_type: str, name: str) -> web.Response:
    """The name is one of ours, in ASCII."""
    disposition = {"Content-Disposition": f'attachment; filename="{name}"'}
    charset = "utf-8" if media_type.startswith("text/") else None
    return web.Response(body=content, content_type=media_type, charset=charset, headers=disposition)
