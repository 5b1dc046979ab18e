"""The splits that wait for a price, and their turning into revisions."""

from collections.abc import Callable
from itertools import islice

from ..rating.pricer import Pricer
from ..rating.splits import Priced, decode_state, resent, revise
from ..values.errors import ConfigError
from ..values.keys import SplitKey
from ..values.wording import counted
from .commit import Commit
from .progress import Progress
from .tables import Tables


class Reviser:
    """One partition's. `waiting` has each split's key, and whether it waits for new terms rather than new calls.

    One that `holds` leaves out a split that can't be priced, where another raises ConfigError.
    """

    def __init__(self, tables: Tables, progress: Progress, *, holds: bool) -> None:
        self.waiting: dict[bytes, bool] = {}
        self.held: set[bytes] = set()
        self.emitted = progress.emitted or 0
        self.is_resending = progress.is_resending
        self._tables = tables
        self._holds = holds

    def count_emitted(self) -> None:
        states = self._tables.splits.items()
        self.emitted = sum(SplitKey.is_one(key) and decode_state(record).revision > 0 for key, record in states)

    def revise(self, commit: Commit, most: int, pricer: Pricer, is_closed: Callable[[bytes], bool]) -> None:
        """Prices so many of the waiting splits, and adds to the commit what is new of each."""
        taken = {key: self.waiting.pop(key) for key in list(islice(self.waiting, most))}
        windows = commit.windows
        stored = iter(self._tables.windows.get_many([key for key in taken if key not in windows]))
        priced = self._priced({key: windows.get(key) or next(stored) or b"" for key in taken}, pricer, commit)
        for key, record in zip(keys := list(priced), self._tables.splits.get_many(keys), strict=True):
            # Taken out, since its message will hold its lines again.
            now, last = priced.pop(key), decode_state(record) if record else None
            state, revision = revise(key, last, now, is_closed(key))
            if state:
                commit.changes["splits"].append((key, state.encode()))
            if revision:
                commit.revisions.append(revision)
                self.emitted += not (last and last.revision)
            elif self.is_resending and last and last.revision:
                commit.revisions.append(resent(key, state or last, now))
            if taken[key] and last and revision and revision.status == "adjustment":
                commit.repriced_cents[SplitKey.decode(key).period] += now.totals.cents - last.totals.cents

    def _priced(self, windows: dict[bytes, bytes], pricer: Pricer, commit: Commit) -> dict[bytes, Priced]:
        try:
            priced = dict(zip(windows, pricer.price(list(windows), list(windows.values())), strict=True))
        except ConfigError:
            if not self._holds:
                raise
            faults = dict(pricer.faults(list(windows), list(windows.values())))
            if news := [fault for key, fault in faults.items() if key not in self.held]:
                held = counted(len(news), "split")
                commit.warnings.append(f"{held} held until the configuration is mended. {news[0]}")
            self.held.update(faults)
            return self._priced({key: record for key, record in windows.items() if key not in faults}, pricer, commit)
        self.held.difference_update(priced)
        return priced
