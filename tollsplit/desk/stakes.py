"""What a bill would gain if some of its lines had other factors."""

from collections.abc import Iterable

from models.rating.arithmetic import cost_of_line
from models.rating.terms import Run
from models.records.billing import Line
from models.tariff.config import Config
from models.values.keys import SplitKey

from .repricing import SeenRates, configured_run
from .splits import Split
from .usage import AlikeLines, Usage

# Some lines, and the `piu_bp` or `pvu_e8` to be put in place of theirs.
Change = tuple[AlikeLines, dict[str, int]]


class Stakes:
    def __init__(self, splits: list[Split], config: Config | None) -> None:
        self._seen = SeenRates(splits)
        self._config = config
        self._named_offices = config.named_offices if config else frozenset()

    def of(self, changes: Iterable[Change]) -> tuple[int, bool]:
        """The cents, and whether every rate and rule behind them is known."""
        cents, exact = 0, True
        for alike, factors in changes:
            shared = self._configured_runs(alike.line, alike.keys[0]._replace(end_office=""), factors)
            # A PIU moves no standard call that was placed.
            for usage in alike.usages(only_with_unknown="piu_bp" in factors):
                is_apart = shared and usage.key.end_office in self._named_offices
                runs = self._configured_runs(alike.line, usage.key, factors) if is_apart else shared
                moved = self._as_configured(usage, *runs) if runs else None
                if moved is None:
                    moved, is_exact = self._as_seen(usage.as_line(alike.line), usage.key, factors)
                    exact &= is_exact
                cents += moved
        return cents, exact

    def _configured_runs(self, line: Line, key: SplitKey, factors: dict[str, int]) -> tuple[Run, Run] | None:
        """The line's terms as they are, and as they would be."""
        terms = configured_run(line, key, self._config) if self._config else None
        return (terms.run, terms.with_factors(**factors)) if terms else None

    def _as_configured(self, usage: Usage, run: Run, changed: Run) -> int | None:
        """None unless the configuration gives the line as it was billed."""
        assert self._config
        office = self._config.office(usage.key.end_office).on(run.first)
        own = usage.brief.calls, usage.evidence_ms, office.billed_miles_e8 or 0
        billed = usage.billed()
        return cost_of_line(changed, *own)[1] - billed[1] if cost_of_line(run, *own) == billed else None

    def _as_seen(self, line: Line, key: SplitKey, factors: dict[str, int]) -> tuple[int, bool]:
        terms, complete = self._seen.terms(line, key)
        # Under a PIU of 0, the minutes can't show whether the state caps the unknown time.
        hides_floor = line.direction == "terminating" and not line.piu_bp and factors.get("piu_bp")
        shares, cents = terms.price(line)
        is_exact = complete and (shares, cents) == (list(line.mou.shares), line.cents) and not hides_floor
        return terms.price(line, **factors)[1] - cents, is_exact
