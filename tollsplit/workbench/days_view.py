"""Minutes by day with the days that look lost, and the trend over the months."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

from models.records.billing import Totals
from models.study.daily import DailyUsage
from models.study.shortfalls import shortfalls
from models.values.traffic import JURISDICTIONS
from models.values.wording import counted, dollars, minutes, month_name

from ..console.output import Row, figure, heading_of
from ..desk.days import DAY_NAMES, Day, Narrowing, days_of, total_row
from ..desk.splits import Split, added
from ..page.listing import Link, Listing
from .charts import Bar, Chart, chart_of

_MONTHS_DRAWN = 13
_MS_IN_HUNDREDTH = 600


class DaysView(NamedTuple):
    by_day: Chart
    trend: Chart
    tables: list[Listing]


def days_view(
    usage: DailyUsage, splits: Sequence[Split], period: str, narrowing: Narrowing, names: Mapping[str, str], today: date
) -> DaysView:
    usage, totals = usage.narrowed(narrowing.has), {each.key: each.totals for each in splits if narrowing.has(each.key)}
    days = days_of(usage, period, narrowing.has, today)
    low = shortfalls(usage, period, today, {key: own for key, own in totals.items() if key.period == period})
    marks = {each.day: "low" for each in low} | {
        each.day: "missing" for each in days if not each.calls and each.day < today
    }
    by_month: dict[str, list[Totals]] = defaultdict(list)
    for key, own in totals.items():
        by_month[key.period].append(own)
    months = {month: added(by_month[month]) for month in sorted(by_month)}

    def month_row(month: str) -> Row:
        whose = dict(zip(("customer", "state", "office"), narrowing, strict=True))
        return [Link.to(month, "/days", period=month, **whose), months[month].calls, *map(figure, months[month][1:])]

    words = {"missing": "No calls", "low": "Low somewhere"}
    tables = [
        Listing(
            "shortfalls",
            "Far below the usual for the weekday",
            ("Where", "Finding", "At stake ($)"),
            low,
            lambda each: [each.series.named(names), each.sentence, figure(each.cents)],
            empty="No end office or customer has such a day.",
        ),
        Listing(
            "days",
            "Each day",
            [*map(heading_of, DAY_NAMES), "Note"],
            days,
            lambda each: [*each.row, words.get(marks.get(each.day, ""), "")],
            [*total_row(days), ""],
            empty="There are no calls.",
        ),
        Listing(
            "months",
            "Each month",
            ("Period", "Calls", "Interstate", "VoIP", "Intrastate", "Amount"),
            list(months)[::-1],
            month_row,
        ),
    ]
    trend = [_month_bar(month, own) for month, own in months.items()][-_MONTHS_DRAWN:]
    return DaysView(chart_of([_day_bar(each, marks.get(each.day, "")) for each in days]), chart_of(trend), tables)


def _day_bar(day: Day, mark: str) -> Bar:
    hundredths = [duration_ms // _MS_IN_HUNDREDTH for duration_ms in day.evidence_ms]
    title = f"{day.day:%a} {day.day}: {counted(day.calls, 'call')}, {counted(sum(hundredths) // 100, 'minute')}"
    return Bar(
        str(day.day.day), title, dict(zip(("interstate", "intrastate", "unknown"), hundredths, strict=True)), mark
    )


def _month_bar(period: str, totals: Totals) -> Bar:
    title = f"{month_name(period)}: {minutes(sum(totals[1:4]))} minutes, {dollars(totals.cents)}"
    return Bar(month_name(period)[:3], title, dict(zip(JURISDICTIONS, totals[1:4], strict=True)))
