"""Whether a configuration can take over a prefix's calls: those in windows, and those still in the journal."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from ..records.journal import CallBatch, Placing
from ..tariff.config import Config
from ..values.errors import ConfigError
from ..values.keys import SplitKey
from ..values.periods import day_of, period_days, period_of
from ..values.traffic import TRAFFIC
from .basis import Setting, basis_as_metered, basis_of, settings_of
from .patches import PATCH_SUFFIX
from .pricer import Pricer
from .windows import DAY_SLOTS, WINDOW, Basis, cut

_NO_HEADING = Basis("", 1, "").encode()


class ConfigCheck:
    """Give it all that is stored, and then call `require_sound`.

    Workers with two configurations can store calls under two values of one setting. Either value must then do, or no
    configuration could run. So a setting is refused only if nothing was stored under it.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._pricer = Pricer(config, lambda customer, state, period: (), checks_basis=False)
        self._unpriced: dict[bytes, ConfigError] = {}
        self._differing: dict[SplitKey, list[Setting]] = {}
        self._matched: set[str] = set()
        self.rated_days: dict[str, tuple[date, date]] = {}

    def add_windows(self, keys: Sequence[bytes], records: Sequence[bytes]) -> None:
        """Changelog records in their order. A split's later record replaces its earlier, and its patch."""
        latest: dict[bytes, bytes] = {}
        for key, record in zip(keys, records, strict=True):
            self._unpriced.pop(key, None)
            latest[key] = record
            if not key.endswith(PATCH_SUFFIX):
                self._unpriced.pop(key + PATCH_SUFFIX, None)
                latest.pop(key + PATCH_SUFFIX, None)
        patches = {key[:-1]: _NO_HEADING + latest.pop(key)[1:] for key in list(latest) if key.endswith(PATCH_SUFFIX)}
        for key, record in latest.items():
            split, (heading, packed) = SplitKey.decode(key), cut(record)
            self._differing.pop(split, None)
            self._compare(split, Basis.decode(heading), has_calls=bool(packed))
            self._note_days(split, packed)
        for key, record in patches.items():
            self._note_days(SplitKey.decode(key), cut(record)[1])
        self._unpriced.update(self._pricer.faults(list(latest), list(latest.values())))
        for key, fault in self._pricer.faults(list(patches), list(patches.values())):
            self._unpriced[key + PATCH_SUFFIX] = fault

    def add_journalled(self, batch: CallBatch) -> None:
        """Calls that no ledger has posted. Give them after the windows."""
        config, columns = self._config, ("account", "office", "traffic", "day", "void")
        # An older meter didn't say, so an office that is listed elsewhere now is taken to have been unlisted.
        zones = {state: tariff.zone.key for state, tariff in config.states.items()}
        placing = batch.placing or Placing(zones, dict.fromkeys(batch.offices, ""))
        kinds = np.unique(np.stack([batch.rows[name].astype(np.int64) for name in columns], axis=1), axis=0)
        for account, office, traffic, day, void in kinds.tolist():
            customer, state = batch.accounts[account]
            period = period_of(day_of(day), config.bill_day(customer))
            split = SplitKey(customer, state, period, batch.offices[office])
            # It raises if the state has left the configuration.
            basis_of(config, customer, state, split.end_office)
            self._compare(
                split, basis_as_metered(config, split, placing), has_calls=False, is_known=bool(batch.placing)
            )
            self._widen(customer, day_of(day), day_of(day))
            fault = config.rate_fault(state, split.end_office, TRAFFIC[traffic], day_of(day), customer)
            if fault and not void:
                raise ConfigError(f"{config.file}: the accepted calls of {split} can't be priced: {fault}")

    def require_sound(self) -> None:
        for split, settings in self._differing.items():
            if refused := next((each for each in settings if each.key not in self._matched), None):
                raise refused.refusal(self._config, split)
        if self._unpriced:
            raise next(iter(self._unpriced.values()))

    def _note_days(self, split: SplitKey, packed: bytes) -> None:
        if places := {slot % DAY_SLOTS for slot in packed[:: WINDOW.itemsize]}:
            first = period_days(split.period, self._config.bill_day(split.customer))[0]
            self._widen(split.customer, first + timedelta(min(places)), first + timedelta(max(places)))

    def _widen(self, customer: str, first: date, last: date) -> None:
        known = self.rated_days.get(customer, (first, last))
        self.rated_days[customer] = min(known[0], first), max(known[1], last)

    def _compare(self, split: SplitKey, then: Basis, *, has_calls: bool, is_known: bool = True) -> None:
        if split.state in self._config.states:
            now = basis_of(self._config, split.customer, split.state, split.end_office)
            for setting in settings_of(split, then, now, has_calls=has_calls):
                if setting.then == setting.now and is_known:
                    self._matched.add(setting.key)
                elif not setting.is_honoured and setting not in self._differing.setdefault(split, []):
                    self._differing[split].append(setting)
