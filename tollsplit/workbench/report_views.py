"""What everyone who has logged in sees, beside the bills."""

import asyncio
import io
import time
import zipfile
from collections.abc import Callable, Sequence
from datetime import date
from functools import partial
from typing import Any, TypeVar

from aiohttp import web

from models.invoices.documents import Heading
from models.study.shortfalls import low_days
from models.tariff.config import names_in
from models.values.keys import SplitKey
from models.values.periods import period_after
from streams.errors import BrokerError, SetupError
from streams.kafka.cluster import connected
from streams.topics.invoices import message_at

from ..console.output import Table
from ..desk.arguments import CUSTOMER, DAY, PERIOD, STATE
from ..desk.bill import explain_bill
from ..desk.calls import CallsBehind, calls_behind
from ..desk.days import Narrowing
from ..desk.findings import all_findings
from ..invoices.forms import MEDIA_TYPES, file_name, rendered
from ..page.listing import Link, Listing, download
from ..page.views import Views
from . import listings
from .days_view import days_view
from .forms import Field, Filled, sentence
from .jobs import told_of
from .records import Records
from .threads import Background, Worked
from .to_do import Situation

T = TypeVar("T")

_WAIT_S = 1.5
_DOWNLOAD_WAIT_S = 120
# The first screen never waits long: it is repainted once its tasks are known.
_FIRST_SCREEN_WAIT_S = 0.1
# A document that has just been issued may not have been read yet.
_DOCUMENT_DUE_S = 5
_PERIOD = Field("period", "Period", PERIOD)
_NARROWING = Field("customer", "Customer", CUSTOMER), Field("state", "State", STATE), Field("office", "End office")


class ReportViews:
    def __init__(self, views: Views, records: Records) -> None:
        self._views = views
        self._feed = views.feed
        self._records = records
        self._background = Background(views.feed)

    @property
    def routes(self) -> list[web.RouteDef]:
        named = {
            "/days": self.days,
            "/in-force": self.in_force,
            "/audit": self.audit,
            "/bill": self.bill,
            "/calls": self.calls,
            "/reject-list": self.rejects,
            "/loads": self.loads,
            "/invoices": self.invoices,
            "/document": self.document,
            "/documents": self.documents,
            "/history": self.history,
        }
        return [web.get(path, view) for path, view in named.items()]

    async def first_screen(self) -> dict[str, object]:
        def snapshot() -> Callable[[], object]:
            board, records = self._feed.board, self._records
            waiting = board.suspense.statuses["waiting"]
            copies = list(board.shelf.last.values()), dict(records.book.invoiced), board.reports.copy()
            return Situation(*copies, records.usage.copy(), board.config, waiting, date.today()).tasks

        worked = await self._background.get("tasks", snapshot, _FIRST_SCREEN_WAIT_S) if self._is_read else Worked()
        return {"tasks": worked.result, **self._state_of(worked)}

    async def days(self, request: web.Request) -> web.Response:
        asked = self._asked(request, _PERIOD, *_NARROWING)
        if "period" in asked.errors:
            return self._views.missing(asked.errors["period"])
        period = asked.values.get("period") or self._views.latest_period
        narrowing = Narrowing(*(asked.values.get(each.name) for each in _NARROWING))

        def snapshot() -> Callable[[], Any]:
            board = self._feed.board
            copies = self._records.usage.copy(), list(board.shelf.last.values())
            return partial(days_view, *copies, period, narrowing, names_in(board.config), date.today())

        worked = (
            Worked[Any]() if asked.errors else await self._worked_out(request, ("days", period, narrowing), snapshot)
        )
        tables = worked.result.tables if worked.result else []
        values = {"period": period, "asked": asked, "fields": _NARROWING, "view": worked.result}
        return await self._answer(request, "days", "days", tables, worked, **values)

    async def in_force(self, request: web.Request) -> web.Response:
        asked = self._asked(request, field := Field("on", "On", DAY))
        day = asked.values.get("on") or date.today()
        asked.typed["on"] = asked.typed.get("on") or str(day)

        def snapshot() -> Callable[[], list[Listing]]:
            board = self._feed.board
            keys, reports = list(board.shelf.last), board.reports.copy()
            return lambda: listings.factors_on(day, reports, {(key[0], key[1]) for key in keys}, board.config)

        worked = Worked[Any]() if asked.errors else await self._worked_out(request, ("in force", day), snapshot)
        return await self._answer(
            request, "in_force", "factors", worked.result or [], worked, asked=asked, fields=[field]
        )

    async def audit(self, request: web.Request) -> web.Response:
        period = request.query.get("period") or self._views.latest_period
        if period not in {*self._feed.board.periods, *map(period_after, self._feed.board.periods)}:
            return self._views.missing(f"There are no calls in {period}, or in the month before, to audit.")

        def snapshot() -> Callable[[], list[Listing]]:
            board, periods = self._feed.board, (period_after(period, -1), period)
            tallies = [
                tally for each in periods if each in board.periods for tally in board.periods[each].customers.values()
            ]
            splits = [split for tally in tallies for split in tally.splits.values()]
            copies = splits, board.reports.copy(), partial(low_days, self._records.usage.copy(), period, date.today())
            return lambda: [listings.findings(period, all_findings(period, *copies, board.config), board.config)]

        worked = await self._worked_out(request, ("audit", period), snapshot)
        return await self._answer(request, "audit", "audit", worked.result or [], worked, period=period)

    async def bill(self, request: web.Request) -> web.Response:
        board, code, period = self._feed.board, request.query.get("code", ""), request.query.get("period", "")
        if period not in board.periods or code not in board.periods[period].customers:
            return self._views.missing(f"Customer {code} has no splits for {period}.")
        tally = board.periods[period].customers[code]

        def snapshot() -> Callable[[], Any]:
            copies = list(tally.splits.values()), dict(board.shelf.final), board.reports.copy()
            return partial(explain_bill, *copies, board.config, self._records.book.documents_for(code, period))

        worked = await self._worked_out(request, ("bill", code, period), snapshot)
        parts = [
            (part, _listing(at, part.table)) for at, part in enumerate(worked.result.parts if worked.result else ())
        ]
        values = {"bill": worked.result, "sections": parts, "code": code, "period": period}
        return await self._answer(request, "bill", "customers", [each for _, each in parts if each], worked, **values)

    async def calls(self, request: web.Request) -> web.Response:
        board, key = self._feed.board, request.query.get("key", "")
        if (split := board.shelf.last.get(typed) if (typed := SplitKey.parse(key)) else None) is None:
            return self._views.missing(f"There is no split {key}.")
        if "revision" not in request.query:
            raise web.HTTPSeeOther(request.rel_url.update_query(revision=split.revision))

        def scan() -> tuple[int, CallsBehind]:
            return split.revision, calls_behind(split, self._feed.source.scan_cdrs, board.config)

        # It reads every CDR, so it is done again only when it is asked for under another revision.
        worked = await self._background.get(("calls", key, request.query["revision"]), lambda: scan, _WAIT_S, "")
        revision, behind = worked.result or (split.revision, None)
        values = {"split": split, "revision": revision, "verdict": behind.verdict if behind else []}
        return await self._answer(
            request, "calls", "customers", [listings.calls(behind)] if behind else [], worked, **values
        )

    async def rejects(self, request: web.Request) -> web.Response:
        query = request.query
        status = query["status"] if query.get("status") in ("dismissed", "replayed") else "waiting"
        cause = (query.get("reason", ""), query["cause"]) if "cause" in query else None
        table = listings.rejects(self._feed.board.suspense, status, cause)
        return await self._answer(request, "reject_list", "rejects", [table], shown=status, cause=cause)

    async def loads(self, request: web.Request) -> web.Response:
        table = listings.loads(list(self._records.loads.values()), self._records.undone)
        return await self._answer(request, "loads", "loads", [table])

    async def invoices(self, request: web.Request) -> web.Response:
        book, period = self._records.book, request.query.get("period", "")
        table = listings.documents([each for each in book.headings if period in ("", each.period)])
        issued = sorted({each.period for each in book.headings})
        return await self._answer(
            request, "invoices", "invoices", [table], period=period, issued=issued, fault=book.fault
        )

    async def history(self, request: web.Request) -> web.Response:
        table = listings.history(self._records.deeds, names_in(self._feed.board.config))
        return await self._answer(request, "history", "history", [table])

    async def document(self, request: web.Request) -> web.Response:
        asked, form = request.query.get("number", ""), request.query.get("form", "pdf")
        number, deadline = (
            int(asked) if asked.isascii() and asked.isdigit() and len(asked) < 12 else 0,
            time.monotonic(),
        )
        while number >= self._records.book.next_number and time.monotonic() < deadline + _DOCUMENT_DUE_S:
            await asyncio.sleep(0.1)
        found = [each for each in self._records.book.headings if each.number == number]
        if not found or form not in MEDIA_TYPES:
            return self._views.missing(f"There is no document {asked} as {form}.")

        def respond(messages: list[bytes]) -> web.Response:
            if form == "html":
                return web.Response(body=rendered(messages[0], form), content_type="text/html", charset="utf-8")
            return download(rendered(messages[0], form), MEDIA_TYPES[form], file_name(found[0], form))

        return await self._with_messages(found, respond)

    async def documents(self, request: web.Request) -> web.Response:
        """A period's PDFs in one archive."""
        period = request.query.get("period", "")
        found = [
            each for each in self._records.book.headings if each.period == period and each.kind != "opening_balance"
        ]
        if not found or self._records.follower.state != "live":
            return self._views.missing(f"There are no documents to send for {period}, or they aren't all read yet.")

        def respond(messages: list[bytes]) -> web.Response:
            with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
                for heading, message in zip(found, messages, strict=True):
                    archive.writestr(file_name(heading, "pdf"), rendered(message, "pdf"))
            return download(content.getvalue(), "application/zip", f"documents-{period}.zip")

        return await self._with_messages(found, respond)

    async def _with_messages(
        self, headings: Sequence[Heading], respond: Callable[[list[bytes]], web.Response]
    ) -> web.Response:
        try:
            async with connected(self._feed.source.connection) as cluster:
                messages = [await message_at(cluster, *self._records.places[each.number]) for each in headings]
        except (BrokerError, SetupError) as fault:
            return self._views.missing(f"The documents can't be read just now: {fault}", 503)
        if not all(messages):
            return self._views.missing(f"{self._feed.source.topics.invoices} has lost a document.", 503)
        return await asyncio.to_thread(respond, messages)

    def _asked(self, request: web.Request, *fields: Field) -> Filled:
        (asked := Filled(dict(request.query))).check(fields)
        return asked

    @property
    def _is_read(self) -> bool:
        return self._feed.state == self._records.follower.state == "live"

    async def _worked_out(
        self, request: web.Request, key: object, snapshot: Callable[[], Callable[[], T]]
    ) -> Worked[T]:
        """Nothing is worked out from half a topic: it would find days lost that are only unread."""
        is_a_download = "csv" in request.query
        wait_s = _DOWNLOAD_WAIT_S if is_a_download else _WAIT_S
        return await self._background.get(key, snapshot, wait_s, insists=is_a_download) if self._is_read else Worked()

    def _state_of(self, worked: Worked[Any] | None) -> dict[str, object]:
        """What to say in place of a result, and whether one that is shown isn't the newest."""
        pending, is_working = "", bool(worked and worked.task and not worked.is_current)
        if not self._is_read:
            pending = f"Still reading the topics. {self._records.follower.problem}".strip()
        elif worked and worked.fault:
            pending = sentence(told_of(worked.fault))
        elif worked and is_working and worked.result is None:
            pending = "Working it out…"
        return {"pending": pending, "is_behind": is_working and not pending}

    async def _answer(
        self,
        request: web.Request,
        template: str,
        section: str,
        tables: Sequence[Listing],
        worked: Worked[Any] | None = None,
        **values: Any,
    ) -> web.Response:
        return await self._views.answer(
            request,
            f"workbench/{template}.html",
            lambda: tables if self._is_read and (worked is None or worked.is_current) else [],
            section=section,
            listings=tables,
            periods=sorted(self._feed.board.periods),
            **self._state_of(worked),
            **values,
        )


def _listing(at: int, table: Table | None) -> Listing | None:
    def row(cells: Sequence[Any]) -> Sequence[Any]:
        is_a_key = table and table.header[0] == "Split" and SplitKey.parse(cells[0])
        return [Link.to(cells[0], "/split", key=cells[0]), *cells[1:]] if is_a_key else cells

    return Listing(f"table-{at}", "", table.header, table.rows, row, table.footer) if table else None
