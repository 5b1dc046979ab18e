"""What a clerk looks at before a close. Each check advises, and none stops it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date, timedelta

from models.ledger.factor_book import FactorBook
from models.ledger.survey import survey
from models.ledger.tables import Tables
from models.rating.pricer import Pricer
from models.records.billing import Totals, decode_lines
from models.records.orders import PeriodOrder
from models.study.gaps import days_without_calls
from models.study.shortfalls import Series, Shortfall, periods_around, shortfalls
from models.tariff.config import Config
from models.values.errors import ConfigError
from models.values.keys import SplitKey
from models.values.wording import customer_named, days, dollars, listed, of_bp
from streams.errors import AccessDenied

from ..desk.days import Narrowing
from ..desk.topic_reading import read_usage
from ..rejects.replay import read_rejects_topic
from ..rejects.summary import Suspense, minutes_of
from .acts import Clerk

_MOST_LINES = 10


async def check_rejects(clerk: Clerk) -> str:
    with Suspense() as suspense:
        try:
            async for message in read_rejects_topic(clerk.cluster, clerk.topics, suspense):
                suspense.add(message)
        except AccessDenied:
            return f"Rejects weren't looked at: that needs Read on {clerk.topics.rejects}."
        causes = suspense.summary()
    if not causes:
        return "No rejects wait."
    count, minutes = sum(cause.count for cause in causes), minutes_of(sum(cause.duration_ms for cause in causes))
    return f"Rejects that wait, of any period: {count:,}, with {minutes:,} known minutes. tollsplit rejects shows them."


def check_backlog(clerk: Clerk) -> str:
    if clerk.stale:
        return f"{clerk.stale} The close will wait for them, so its totals may differ from these."
    return "No backlog is known."


def check_days(tables: Tables, period: str, names: Mapping[str, str]) -> Iterator[str]:
    if gaps := days_without_calls(tables.windows, period):
        everyones = set.intersection(*map(set, gaps.values())) if len(gaps) > 1 else set()
        lines = [f"every customer: {_runs(sorted(everyones))}"] if everyones else []
        for (customer, state), found in gaps.items():
            if own := sorted(set(found) - everyones):
                lines.append(f"customer {customer_named(customer, names)} in {state}: {_runs(own)}")
        yield from _under("Days with no calls:", lines, "Every customer has calls on every day.")


async def check_shortfalls(clerk: Clerk, close: PeriodOrder, totals: Mapping[SplitKey, Totals]) -> list[str]:
    """An office's are of all its customers, unless the close is for one."""
    periods, narrowing = periods_around(close.period), Narrowing(close.customer or None, close.state or None)
    usage = await read_usage(clerk.cluster, clerk.topics, lambda key: key.period in periods and narrowing.has(key))
    by_series: dict[Series, list[Shortfall]] = defaultdict(list)
    for shortfall in shortfalls(usage, close.period, date.today(), totals):
        by_series[shortfall.series].append(shortfall)
    stakes = {series: sum(each.cents for each in own) for series, own in by_series.items()}
    lines = [
        f"{series.named(clerk.names)}: {_runs(sorted(each.day for each in by_series[series]))}, "
        f"with about {dollars(stakes[series])} at stake"
        for series in sorted(stakes, key=lambda series: -stakes[series])
    ]
    heading = "Far below the usual for the weekday, as when a file is lost:"
    return [heading, *(f"  {line}" for line in lines)] if lines else ["No day is far below the usual for its weekday."]


def check_default_pius(tables: Tables, config: Config) -> Iterator[str]:
    config = replace(config, kept_bill_days=survey(config, tables.windows).kept)
    pricer = Pricer(config, FactorBook(config, tables.factors).accepted, checks_basis=False)
    unknown_ms: dict[tuple[str, str], int] = defaultdict(int)
    held = []
    for key, record in tables.windows.items():
        try:
            (priced,) = pricer.price([key], [record])
        except ConfigError:
            held.append(str(SplitKey.decode(key)))
            continue
        for line in decode_lines(priced.lines):
            if not all(span.piu_report for span in line.spans):
                unknown_ms[SplitKey.decode(key)[:2]] += line.evidence_ms[2]
    lines = [
        f"customer {customer_named(customer, config.names)} in {state}: "
        f"{of_bp(config.states[state].rules.default_piu_bp)}, which places up to {minutes_of(duration_ms):,} minutes"
        for (customer, state), duration_ms in sorted(unknown_ms.items(), key=lambda item: -item[1])
    ]
    yield from _under("On the default PIU, having reported none:", lines, "No customer is on a default PIU.")
    if held:
        yield from _under("Held, since the configuration can't price them, and so left out of the close:", held, "")


def _under(heading: str, lines: list[str], otherwise: str) -> Iterator[str]:
    yield heading if lines else otherwise
    yield from (f"  {line}" for line in lines[:_MOST_LINES])
    if len(lines) > _MOST_LINES:
        yield f"  … and {len(lines) - _MOST_LINES:,} more"


def _runs(found: list[date]) -> str:
    runs: list[tuple[date, date]] = []
    for day in found:
        runs.append((runs.pop()[0] if runs and runs[-1][1] + timedelta(1) == day else day, day))
    return listed([days(*run) for run in runs])
