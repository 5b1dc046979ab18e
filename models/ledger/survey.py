"""What a ledger does about splits that were stored under another bill day, time zone or end office's state."""

from dataclasses import dataclass, field

import numpy as np

from ..rating.basis import basis_of, settings_of
from ..rating.windows import Basis, cut
from ..records.journal import ROW, Account, CallBatch
from ..tariff.config import Config
from ..values.keys import AccountPeriod, SplitKey
from ..values.memo import Memo, Numbering
from ..values.periods import local_days
from .call_index import stored_calls
from .standing import RETRACTED
from .tables import Change, Table

_MOST_WARNINGS = 100


@dataclass
class Survey:
    """How one partition's windows differ from a configuration.

    An account with calls has its bill day `kept`. One with voids alone takes the new day, so it has `headings` to be
    rewritten, and `voids_in` some periods to be filed again.
    """

    kept: dict[Account, int] = field(default_factory=dict)
    headings: list[Change] = field(default_factory=list)
    voids_in: set[AccountPeriod] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)

    def compare(self, config: Config, split: SplitKey, then: Basis, *, has_calls: bool) -> list[str]:
        """Notes a warning of each setting that the split was stored under and the configuration lacks, once."""
        known = len(self.warnings)
        now = basis_of(config, split.customer, split.state, split.end_office) if split.state in config.states else then
        for setting in settings_of(split, then, now, has_calls=has_calls) if then != now else ():
            outcome = "That account keeps its stored bill day."
            if not setting.key.endswith(".bill_day"):
                outcome = "They stay as they were placed. Don't send them again: they may be billed twice."
            warning = f"{setting.described(f'calls of customer {split.customer} in {split.state}')}. {outcome}"
            if not setting.is_honoured and len(self.warnings) < _MOST_WARNINGS and warning not in self.warnings:
                self.warnings.append(warning)
        return self.warnings[known:]


def survey(config: Config, windows: Table) -> Survey:
    found, bases = Survey(), Memo(Basis.decode, 1_000)
    empty: list[tuple[SplitKey, bytes, Basis]] = []
    for key, record in windows.items():
        split, (heading, packed) = SplitKey.decode(key), cut(record)
        if split.state not in config.states:
            continue
        then, bill_day = bases[heading], config.bill_day(split.customer)
        if then.bill_day != bill_day and packed:
            found.kept[split[:2]] = then.bill_day
        elif then.bill_day != bill_day:
            empty.append((split, key, then._replace(bill_day=bill_day)))
        found.compare(config, split, then, has_calls=bool(packed))
    for split, key, basis in empty:
        if split[:2] not in found.kept:
            found.headings.append((key, basis.encode()))
            found.voids_in.add(AccountPeriod(*split[:3]))
    return found


def stored_voids(config: Config, calls: Table, whose: AccountPeriod) -> CallBatch:
    """As if they came again, so that each is filed in the period where its call would be now."""
    voids = [each for each in stored_calls(calls, whose.encode()) if each[2].void not in (0, RETRACTED)]
    rows, offices = np.zeros(len(voids), ROW), Numbering[str]()
    if voids:
        rows["start_ms"], rows["id_hash"], _ = zip(*voids, strict=True)
        rows["version"], rows["void"] = [void.version for *_, void in voids], 1
        rows["office"] = [offices[void.office] for *_, void in voids]
        rows["day"] = local_days(rows["start_ms"], config.states[whose.state].zone)
    return CallBatch("", 0, [whose[:2]], list(offices), rows)
