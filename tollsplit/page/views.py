"""What each address shows."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from datetime import date
from heapq import nsmallest
from typing import Any, TypeVar

from aiohttp import web

from models.tariff.config import names_in
from models.values.keys import SplitKey
from models.values.wording import beside_name

from ..desk.explanation import explain
from ..desk.factor_reports import Report
from ..desk.splits import NotASplit
from . import downloads
from .feed import Feed
from .listing import ROWS_IN_PAGE as ROWS_IN_PAGE
from .listing import Listing, page_asked
from .listing import Page as Page
from .rendering import render, render_statement
from .timeline import Timeline
from .visitor import VISITOR

T = TypeVar("T")


def _page(request: web.Request, items: Iterable[T], order: Callable[[T], Any]) -> Page[T]:
    rows = list(items)
    number, count = page_asked(request.query.get("page", ""), len(rows))
    shown = nsmallest(number * ROWS_IN_PAGE, rows, key=order)[(number - 1) * ROWS_IN_PAGE :]
    return Page(shown, number, count, len(rows))


def _newest_first(report: Report) -> tuple[int, str, str, str]:
    factor = report.factor
    return -factor.received.toordinal(), factor.customer, factor.state, factor.id


class Views:
    def __init__(self, feed: Feed) -> None:
        self.feed = feed
        # What else the first screen shows.
        self.first_screen: Callable[[], Awaitable[Mapping[str, Any]]] | None = None

    @property
    def routes(self) -> list[web.RouteDef]:
        named = {
            "/": self.overview,
            "/customer": self.customer,
            "/split": self.split,
            "/statement": self.statement,
            "/factors": self.factors,
            "/rejects": self.rejects,
            "/healthz": self.health,
        }
        return [web.get(path, view) for path, view in named.items()]

    async def overview(self, request: web.Request) -> web.Response:
        more = await self.first_screen() if self.first_screen else {}
        periods = self.feed.board.periods
        period = request.query.get("period") or max(periods, default="")
        if not period:
            return self._html("overview.html", period="", **more)
        if period not in periods:
            return self.missing(f"There are no splits for {period}.")
        find = request.query.get("find", "").strip()
        names, wanted = names_in(self.feed.board.config), find.casefold()
        found = [row for row in periods[period].customers.items() if wanted in beside_name(row[0], names).casefold()]
        page = _page(request, found, lambda row: (-row[1].totals.cents, row[0]))
        values = {"period": period, "periods": sorted(periods), "whole": periods[period], "page": page, "find": find}
        return await self.answer(
            request, "overview.html", lambda: [downloads.customers(period, found, names)], **values, **more
        )

    async def customer(self, request: web.Request) -> web.Response:
        board, code = self.feed.board, request.query.get("code", "")
        periods = sorted(period for period, tally in board.periods.items() if code in tally.customers)
        if not (periods or (code and code in board.reports.by_customer)):
            return self.missing(f"Nothing is known of customer {code}.")
        period = request.query.get("period", "")
        if period not in board.periods:
            period = max(periods, default=self.latest_period)
        tally = board.periods[period].customers[code] if period in periods else None
        states = sorted({*(tally.states if tally else ()), *board.reports.by_customer.get(code, ())})
        reports = [(state, sorted(board.reports.bearing_on(code, state), key=_newest_first)) for state in states]
        return await self.answer(
            request,
            "customer.html",
            lambda: [
                downloads.splits(tally.splits.values() if tally else ()),
                downloads.reports((report for _, own in reports for report in own), names_in(board.config)),
            ],
            customer=code,
            period=period,
            periods=periods,
            tally=tally,
            page=_page(request, tally.splits.values() if tally else (), lambda split: (-split.totals.cents, split.key)),
            reports=[(state, own) for state, own in reports if own],
            reports_shown=ROWS_IN_PAGE,
            timeline=Timeline(period),
        )

    async def split(self, request: web.Request) -> web.Response:
        board, key = self.feed.board, request.query.get("key", "")
        split = board.shelf.last.get(typed) if (typed := SplitKey.parse(key)) else None
        if split is None:
            return self.missing(f"There is no split {key}.")
        try:
            explanation = explain(split, board.shelf.final.get(split.key), board.reports, board.config)
        except NotASplit as fault:
            return self.missing(f"The split is damaged: {fault}.")
        lines = [worked.line for worked in explanation.lines]
        return await self.answer(
            request, "split.html", lambda: [downloads.lines(lines), downloads.charges(lines)], explanation=explanation
        )

    async def statement(self, request: web.Request) -> web.Response:
        board, code, period = self.feed.board, request.query.get("code", ""), request.query.get("period", "")
        if self.feed.state not in ("live", "file"):
            return self.missing("A statement waits until the page is up to date, so that it can't be incomplete.", 503)
        if period not in board.periods or code not in board.periods[period].customers:
            return self.missing(f"Customer {code} has no splits for {period}.")
        splits = list(board.periods[period].customers[code].splits.values())
        try:
            # It reads every line of every split, which for a large customer would hold up the other requests.
            page = await asyncio.to_thread(
                render_statement, period, splits, board.config, date.today(), by_office=True, stale=self.feed.stale
            )
        except NotASplit as fault:
            return self.missing(f"A split is damaged: {fault}.")
        return web.Response(text=page, content_type="text/html")

    async def factors(self, request: web.Request) -> web.Response:
        known, refused_only = self.feed.board.reports.by_customer, "refused" in request.query
        timeline = Timeline(self.latest_period)
        reports = [report for report in self.feed.board.reports if report.refused or not refused_only]
        return await self.answer(
            request,
            "factors.html",
            lambda: [downloads.reports(sorted(reports, key=_newest_first), names_in(self.feed.board.config))],
            section="factors",
            company=[
                lane._replace(name=state)
                for state, own in sorted(known.get("", {}).items())
                for lane in timeline.lanes(list(own.values()))
            ],
            page=_page(request, reports, _newest_first),
            refused_only=refused_only,
            timeline=timeline,
        )

    async def rejects(self, request: web.Request) -> web.Response:
        causes = self.feed.board.suspense.summary()
        return await self.answer(
            request, "rejects.html", lambda: [downloads.causes(causes)], section="rejects", causes=causes
        )

    async def health(self, request: web.Request) -> web.Response:
        """Answers 200 even while the broker is lost, with the feed's state."""
        return web.Response(text=f"{self.feed.state}\n")

    def missing(self, message: str, status: int = 404) -> web.Response:
        return self._html("missing.html", status=status, message=message)

    @property
    def latest_period(self) -> str:
        return max(self.feed.board.periods, default=f"{date.today():%Y-%m}")

    async def answer(
        self, request: web.Request, template: str, tables: Callable[[], Sequence[Listing]] = tuple, **values: Any
    ) -> web.Response:
        """The page, or for someone who has logged in the one of its tables that is asked for as CSV."""
        if (name := request.query.get("csv")) is None or VISITOR.get() is None:
            return self._html(template, here=request.rel_url, **values)
        if self.feed.state not in ("live", "file"):
            return self.missing("A download waits until the page is up to date, so that it can't be incomplete.", 503)
        table = next((each for each in tables() if each.name == name), None)
        return await table.as_csv() if table else self.missing("That table isn't there, or isn't ready yet.")

    def _html(self, template: str, *, section: str = "customers", status: int = 200, **values: Any) -> web.Response:
        feed = self.feed
        waiting = sum(cause.count for cause in feed.board.suspense.summary())
        text = render(
            template,
            section=section,
            feed=feed,
            notices=feed.notices,
            version=values.pop("version", feed.version),
            visitor=VISITOR.get(),
            reject_count=waiting,
            names=names_in(feed.board.config),
            **values,
        )
        return web.Response(
            body=text.encode(errors="replace"), status=status, content_type="text/html", charset="utf-8"
        )
