"""Names that differ only in case or punctuation. Each is rated as written, so one is probably a typing error."""

import re
from collections.abc import Iterable

from ..records.journal import CallBatch
from ..tariff.config import Config
from ..values.errors import quoted

# So that no input can swell memory or a log.
_MOST_NAMES, _MOST_WARNINGS = 100_000, 20

_OFFICE = "End offices", "they are billed as two offices, and each has only its own state and miles"
_CUSTOMER = "Customers", "they are billed as two customers, and each has only its own factors and bill day"


class LookAlikes:
    """Gathers a warning for each such name, once: of the configuration first, and then of the calls it is shown."""

    def __init__(self, config: Config) -> None:
        self._first: dict[tuple[str, str], str] = {}
        self._seen: set[tuple[str, str]] = set()
        self._warnings: list[str] = []
        self._taken = 0
        self._compare(config.end_offices, *_OFFICE)
        self._compare(config.bill_days, *_CUSTOMER)
        for state, tariff in config.states.items():
            self._compare(sorted(tariff.named_offices), *_OFFICE)
            self._compare(sorted(tariff.named_customers), *_CUSTOMER)
            elements = (rate.element for rate in tariff.rates)
            self._compare(elements, f"In states.{state}.rates, elements", "both are charged")

    def look_at(self, calls: CallBatch) -> None:
        self._compare(calls.offices, *_OFFICE)
        self._compare((customer for customer, _ in calls.accounts), *_CUSTOMER)

    def take_warnings(self) -> list[str]:
        """Those since it was last asked."""
        news, self._taken = self._warnings[self._taken :], len(self._warnings)
        return news

    def _compare(self, names: Iterable[str], kind: str, outcome: str) -> None:
        for name in names:
            if (kind, name) in self._seen or len(self._seen) >= _MOST_NAMES:
                continue
            self._seen.add((kind, name))
            first = self._first.setdefault((kind, re.sub(r"[\W_]", "", name.casefold())), name)
            if first != name and len(self._warnings) < _MOST_WARNINGS:
                self._warnings.append(
                    f"{kind} {quoted(first)} and {quoted(name)} differ only in case or punctuation, so {outcome}. "
                    "If they are one, spell it one way."
                )
