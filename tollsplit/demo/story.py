"""The story: traffic, a PVU report, a close, invoices, an audit and a credit memo, as the topics tell them."""

import asyncio
import time
from collections.abc import Callable, Iterable
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path
from typing import NoReturn

from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table

from models.invoices.documents import decode_heading
from models.invoices.drafting import Issue
from models.records.billing import BillingMessage
from models.tariff.config import Config
from models.values.keys import SplitKey
from models.values.periods import add_months, midnight_ms
from models.values.traffic import JURISDICTIONS
from models.values.wording import beside_name, dollars
from streams.clock import now_ms
from streams.errors import AccessDenied, FatalError

from ..invoices.files import write_file
from .backends import Venue
from .traffic import Traffic, opening_factors, report

Split = BillingMessage

_ROUNDS = 50
_CALLS_IN_ROUND = 2_000
_REPEATS_IN_ROUND = 20
_STEADY_CALLS_A_SECOND = 200
_PATIENCE_S = 90


def last_month() -> date:
    """The first day of the latest month that has ended in every time zone."""
    return add_months((date.today() - timedelta(2)).replace(day=1), -1)


def _total(splits: Iterable[Split], figure: Callable[[Split], str]) -> Decimal:
    return sum((Decimal(figure(split)) for split in splits), Decimal(0))


def _owed(splits: Iterable[Split]) -> Decimal:
    return _total(splits, lambda split: split.amount)


class Story:
    def __init__(self, venue: Venue, config: Config, seed: int, console: Console, folder: Path | None = None) -> None:
        """The documents' PDFs go to the `folder`, if there is one."""
        self._venue = venue
        self._config = config
        self._folder = folder
        self._documents: list[bytes] = []
        self._zone = config.states["NY"].zone
        self._traffic = Traffic(seed)
        self._console = console
        self._month = last_month()
        self._period = f"{self._month:%Y-%m}"
        self._splits: dict[SplitKey, Split] = {}
        self._sent = 0
        # Only a person needs time to read.
        self._beat_s = 0.2 if console.is_terminal else 0.0

    async def tell(self) -> None:
        await self._rate_the_month()
        await self._report_pvu()
        await self._close()
        await self._issue("4. Each carrier gets an invoice.")
        await self._audit()
        await self._issue("6. The next issue bills only what has moved.")
        billed = self._billed_calls()
        if billed != self._sent:
            raise FatalError(f"{self._sent:,} calls were sent, but {billed:,} were billed.")
        repeats = _ROUNDS * _REPEATS_IN_ROUND
        self._console.print(
            f"\n[bold green]{self._sent:,} calls sent, {billed:,} billed[/]; {repeats:,} repeats ignored."
        )

    async def _rate_the_month(self) -> None:
        self._heading(f"1. The switches write {self._month:%B %Y}'s calls, some of them twice.")
        await self._venue.send_factors(opening_factors(self._month))
        first_ms = midnight_ms(self._month, self._zone)
        round_ms = (midnight_ms(add_months(self._month, 1), self._zone) - first_ms) // _ROUNDS
        with Live(console=self._console, auto_refresh=False) as live:
            for number in range(_ROUNDS):
                start_ms = first_ms + number * round_ms
                calls = self._traffic.calls(_CALLS_IN_ROUND, start_ms, start_ms + round_ms)
                await self._venue.send_cdrs(calls + calls[:_REPEATS_IN_ROUND])
                self._sent += len(calls)
                await self._listen()
                live.update(self._totals(), refresh=True)
                await asyncio.sleep(self._beat_s)
            await self._until(lambda: self._billed_calls() >= self._sent and self._pvus() == {"10"}, "the calls")
            live.update(self._totals(), refresh=True)
        if not self._console.is_terminal:
            self._console.line()

    async def _report_pvu(self) -> None:
        await self._pause()
        self._heading("2. Customer 0288 sends its first PVU for New York: 40%. The company's is 10%.")
        before = _owed(self._new_york())
        received = self._month + timedelta(19)
        await self._venue.send_factors([report("first", "pvu_customer", "0288", "NY", 40, received, kind="initial")])
        await self._until(lambda: len(self._pvus()) == 1 and self._pvus() != {"10"}, "the re-pricing")
        self._console.print(
            f"   40% + 10% × 60% = [bold]{self._pvus().pop()}%[/] of its minutes within the state are VoIP."
        )
        self._console.print(f"   The month is re-priced at once: ${before:,} becomes ${_owed(self._new_york()):,}.")

    async def _close(self) -> None:
        await self._pause()
        self._heading(f"3. Billing closes {self._period}.")
        await self._venue.send_factors([{"close": self._period}])
        splits = self._splits.values()
        await self._until(lambda: all(split.status == "final" for split in splits), "the close")
        self._console.print(f"   {len(splits)} splits are final, at ${_owed(splits):,} in all.")

    async def _issue(self, heading: str) -> None:
        await self._pause()
        self._heading(heading)
        try:
            documents = await self._venue.issue(Issue(self._period, date.today(), by="demo"), self._config)
        except AccessDenied as denial:
            return self._console.print(f"   None can be issued. {denial}", markup=False)
        for message in documents[len(self._documents) :]:
            each = decode_heading(message)
            file = f"  {write_file(self._folder, each, message, 'pdf')}" if self._folder else ""
            whose = beside_name(each.customer, each.names)
            self._console.print(f"   {each.title:<14} {whose:<24} {dollars(each.cents):>10}{file}", markup=False)
        self._documents = list(documents)

    async def _audit(self) -> None:
        await self._pause()
        self._heading("5. An audit finds that 0288's PVU was 25%, not 40%, and that 0333's was 60%, not 20%.")
        received = add_months(self._month, 1)
        terms = {"kind": "correction", "effective": self._month}
        found = {"0288": 25, "0333": 60}
        await self._venue.send_factors(
            [report("audit", "pvu_customer", c, "NY", found[c], received, **terms) for c in found]
        )
        await self._until(
            lambda: all(split.status == "adjustment" for code in found for split in self._new_york(code)),
            "the adjustments",
        )
        billed, owed = (
            _total(self._new_york(), lambda split: split.billed.amount if split.billed else "0"),
            _owed(self._new_york()),
        )
        self._console.print(
            f"   25% + 10% × 75% = [bold]{self._pvus().pop()}%[/], so 0288's closed month gets an adjustment:"
        )
        self._console.print(f"   billed ${billed:,}, now owed ${owed:,}, a difference of [bold]${owed - billed:,}[/].")

    def _heading(self, text: str) -> None:
        self._console.print(f"\n{text}", style="bold")

    async def _pause(self) -> None:
        await asyncio.sleep(self._beat_s * 20)

    async def _listen(self) -> None:
        for split in await self._venue.billing():
            self._splits[split.key] = split

    async def _until(self, condition: Callable[[], bool], what: str) -> None:
        deadline = time.monotonic() + _PATIENCE_S
        while not condition():
            if time.monotonic() > deadline:
                billed = f"{self._billed_calls():,} of {self._sent:,} calls are billed"
                raise FatalError(f"The billing topic didn't show {what} in {_PATIENCE_S} s; {billed}.")
            await asyncio.sleep(0.05)
            await self._listen()

    def _billed_calls(self) -> int:
        return sum(split.calls for split in self._splits.values())

    def _new_york(self, customer: str = "0288") -> list[Split]:
        return [split for key, split in self._splits.items() if key[:2] == (customer, "NY")]

    def _pvus(self) -> set[str]:
        return {line.pvu for split in self._new_york() for line in split.lines}

    def _totals(self) -> Table:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1))
        table.add_column("Customer", no_wrap=True)
        for heading in ("Calls", "Interstate", "VoIP", "Intrastate", "Amount"):
            table.add_column(heading, justify="right", no_wrap=True)
        for customer in sorted({key[0] for key in self._splits}):
            splits = [split for key, split in self._splits.items() if key[0] == customer]
            minutes = [f"{sum(Decimal(getattr(split.mou, name)) for split in splits):,}" for name in JURISDICTIONS]
            whose = beside_name(customer, self._config.names)
            table.add_row(whose, f"{sum(split.calls for split in splits):,}", *minutes, f"${_owed(splits):,}")
        return table


async def send_steadily(venue: Venue, seed: int) -> NoReturn:
    """Calls that start now, until cancelled."""
    traffic = Traffic(seed)
    await venue.send_factors(opening_factors(last_month()))
    while True:
        await venue.send_cdrs(traffic.calls(_STEADY_CALLS_A_SECOND // 5, now_ms() - 200, now_ms()))
        await asyncio.sleep(0.2)
