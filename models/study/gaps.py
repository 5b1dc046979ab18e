"""The days of a period on which an account has no calls."""

from collections import defaultdict
from datetime import date, timedelta

import numpy as np

from ..ledger.tables import Table
from ..rating.windows import DAY_SLOTS, WINDOW, Basis, cut
from ..records.journal import Account
from ..values.keys import SplitKey
from ..values.periods import period_days


def days_without_calls(windows: Table, period: str) -> dict[Account, list[date]]:
    """For each account that has calls in the period."""
    days: dict[Account, set[date]] = {}
    busy: dict[Account, set[date]] = defaultdict(set)
    for key, record in windows.items():
        split, (heading, packed) = SplitKey.decode(key), cut(record)
        if split.period == period and packed:
            first, last = period_days(period, Basis.decode(heading).bill_day)
            days[split[:2]] = {first + timedelta(number) for number in range((last - first).days + 1)}
            slots = np.frombuffer(packed, WINDOW)["slot"].tolist()
            busy[split[:2]].update(first + timedelta(slot % DAY_SLOTS) for slot in slots)
    return {account: sorted(all_days - busy[account]) for account, all_days in days.items()}
