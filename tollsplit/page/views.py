"""What each address shows."""

import asyncio
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date
from heapq import nsmallest
from typing import Any, Generic, TypeVar

from aiohttp import web

from models.tariff.config import names_in
from models.values.keys import SplitKey
from models.values.wording import beside_name

from ..desk.explanation import explain
from ..desk.factor_reports import Report
from ..desk.splits import NotASplit
from .feed import Feed
from .rendering import render, render_statement
from .timeline import Timeline

T = TypeVar("T")

ROWS_IN_PAGE = 50


@dataclass(frozen=True)
class Page(Generic[T]):
    rows: list[T]
    number: int
    count: int
    total: int


def _page(request: web.Request, items: Iterable[T], order: Callable[[T], Any]) -> Page[T]:
    rows = list(items)
    count = max(-(-len(rows) // ROWS_IN_PAGE), 1)
    asked = request.query.get("page", "")
    number = min(max(int(asked[:9]), 1), count) if asked.isascii() and asked.isdigit() else 1
    shown = nsmallest(number * ROWS_IN_PAGE, rows, key=order)[(number - 1) * ROWS_IN_PAGE :]
    return Page(shown, number, count, len(rows))


def _newest_first(report: Report) -> tuple[int, str, str, str]:
    factor = report.factor
    return -factor.received.toordinal(), factor.customer, factor.state, factor.id


class Views:
    def __init__(self, feed: Feed) -> None:
        self._feed = feed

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
        periods = self._feed.board.periods
        period = request.query.get("period") or max(periods, default="")
        if not period:
            return self._html("overview.html", period="")
        if period not in periods:
            return self.missing(f"There are no splits for {period}.")
        find = request.query.get("find", "").strip()
        names, wanted = names_in(self._feed.board.config), find.casefold()
        found = (row for row in periods[period].customers.items() if wanted in beside_name(row[0], names).casefold())
        page = _page(request, found, lambda row: (-row[1].totals.cents, row[0]))
        return self._html(
            "overview.html", period=period, periods=sorted(periods), whole=periods[period], page=page, find=find
        )

    async def customer(self, request: web.Request) -> web.Response:
        board, code = self._feed.board, request.query.get("code", "")
        periods = sorted(period for period, tally in board.periods.items() if code in tally.customers)
        if not (periods or (code and code in board.reports.by_customer)):
            return self.missing(f"Nothing is known of customer {code}.")
        period = request.query.get("period", "")
        if period not in board.periods:
            period = max(periods, default=self._latest_period)
        tally = board.periods[period].customers[code] if period in periods else None
        states = sorted({*(tally.states if tally else ()), *board.reports.by_customer.get(code, ())})
        reports = [(state, sorted(board.reports.bearing_on(code, state), key=_newest_first)) for state in states]
        return self._html(
            "customer.html",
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
        board, key = self._feed.board, request.query.get("key", "")
        split = board.shelf.last.get(typed) if (typed := SplitKey.parse(key)) else None
        if split is None:
            return self.missing(f"There is no split {key}.")
        try:
            explanation = explain(split, board.shelf.final.get(split.key), board.reports, board.config)
        except NotASplit as fault:
            return self.missing(f"The split is damaged: {fault}.")
        return self._html("split.html", explanation=explanation)

    async def statement(self, request: web.Request) -> web.Response:
        board, code, period = self._feed.board, request.query.get("code", ""), request.query.get("period", "")
        if self._feed.state not in ("live", "file"):
            return self.missing("A statement waits until the page is up to date, so that it can't be incomplete.", 503)
        if period not in board.periods or code not in board.periods[period].customers:
            return self.missing(f"Customer {code} has no splits for {period}.")
        splits = list(board.periods[period].customers[code].splits.values())
        try:
            # It reads every line of every split, which for a large customer would hold up the other requests.
            page = await asyncio.to_thread(
                render_statement, period, splits, board.config, date.today(), by_office=True, stale=self._feed.stale
            )
        except NotASplit as fault:
            return self.missing(f"A split is damaged: {fault}.")
        return web.Response(text=page, content_type="text/html")

    async def factors(self, request: web.Request) -> web.Response:
        known, refused_only = self._feed.board.reports.by_customer, "refused" in request.query
        timeline = Timeline(self._latest_period)
        reports = self._feed.board.reports
        return self._html(
            "factors.html",
            section="factors",
            company=[
                lane._replace(name=state)
                for state, own in sorted(known.get("", {}).items())
                for lane in timeline.lanes(list(own.values()))
            ],
            page=_page(request, (report for report in reports if report.refused or not refused_only), _newest_first),
            refused_only=refused_only,
            timeline=timeline,
        )

    async def rejects(self, request: web.Request) -> web.Response:
        return self._html("rejects.html", section="rejects", causes=self._feed.board.suspense.summary())

    async def health(self, request: web.Request) -> web.Response:
        """Answers 200 even while the broker is lost, with the feed's state."""
        return web.Response(text=f"{self._feed.state}\n")

    def missing(self, message: str, status: int = 404) -> web.Response:
        return self._html("missing.html", status=status, message=message)

    @property
    def _latest_period(self) -> str:
        return max(self._feed.board.periods, default=f"{date.today():%Y-%m}")

    def _html(self, template: str, *, section: str = "customers", status: int = 200, **values: object) -> web.Response:
        feed = self._feed
        waiting = sum(cause.count for cause in feed.board.suspense.summary())
        text = render(
            template,
            section=section,
            feed=feed,
            notices=feed.notices,
            version=feed.version,
            reject_count=waiting,
            names=names_in(feed.board.config),
            **values,
        )
        return web.Response(
            body=text.encode(errors="replace"), status=status, content_type="text/html", charset="utf-8"
        )
