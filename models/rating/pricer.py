"""Prices splits from their stored windows, and refuses a configuration that those windows can't honour."""

from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta

from ..records.billing import Totals, encode
from ..tariff.config import Config
from ..tariff.offices import EndOffice
from ..values.errors import ConfigError
from ..values.keys import SplitKey
from ..values.memo import Memo
from ..values.periods import period_days
from .arithmetic import price_line
from .basis import basis_of, settings_of, stored_tariff
from .in_force import Accepted
from .priced_lines import PricedLine, PricedLines
from .splits import Priced
from .terms import Terms, terms_for
from .windows import DAY_SLOTS, Basis, cut, sum_by_run


class Pricer:
    """Prices splits under one configuration."""

    def __init__(
        self,
        config: Config,
        accepted: Callable[[str, str, str], Sequence[Accepted]],
        *,
        checks_basis: bool = True,
        lately: PricedLines | None = None,
    ) -> None:
        """`accepted` gives the factors that bear on a customer, state and period."""
        self._config = config
        self._accepted = accepted
        self._checks_basis = checks_basis
        self._lately = lately or PricedLines(0)
        self._terms = Memo(self._find_terms, 10_000 if config.named_offices else 2_000)
        self._bases = Memo(Basis.decode, 1_000)

    def forget_terms(self) -> None:
        self._terms.clear()

    def price(self, keys: Sequence[bytes], records: Sequence[bytes]) -> list[Priced]:
        splits = [SplitKey.decode(key) for key in keys]
        packed = [self._checked_windows(split, record) for split, record in zip(splits, records, strict=True)]
        terms = [self._terms_of(split) for split in splits]
        sums = sum_by_run(packed, [each.run_of_slot for each in terms])
        return list(map(self._price, keys, splits, terms, sums))

    def faults(self, keys: Sequence[bytes], records: Sequence[bytes]) -> Iterator[tuple[bytes, ConfigError]]:
        """The splits that `price` would refuse, without the cost of pricing the others."""
        sound = []
        for key, record in zip(keys, records, strict=True):
            split = SplitKey.decode(key)
            try:
                sound.append((key, split, self._checked_windows(split, record), self._terms_of(split)))
            except ConfigError as error:
                yield key, ConfigError(*error.args)
        sums = sum_by_run([each[2] for each in sound], [each[3].run_of_slot for each in sound])
        for (key, split, _, terms), lines in zip(sound, sums, strict=True):
            office = self._config.office(split.end_office)
            for number, slot, *_ in lines:
                if not (run := terms.runs[number]).is_priced(office.on(run.first).miles is not None):
                    yield key, self._unpriced(split, terms, number, slot)

    def _unpriced(self, split: SplitKey, terms: Terms, run: int, slot: int) -> ConfigError:
        day = terms.first + timedelta(slot % DAY_SLOTS)
        fault = self._config.rate_fault(split.state, split.end_office, terms.runs[run].traffic, day, split.customer)
        return ConfigError(f"{self._config.file}: the accepted calls of {split} can't be priced: {fault}")

    def _terms_of(self, split: SplitKey) -> Terms:
        """An account's offices share theirs, unless one has its own rates or its miles change in the period."""
        customer, state, period, name = split
        is_apart = name in self._config.named_offices
        if not is_apart and (changes := self._config.office(name).changes):
            first, last = period_days(period, self._config.bill_day(customer, state))
            is_apart = any(first < day <= last for day, _ in changes)
        return self._terms[customer, state, period, name if is_apart else None]

    def _find_terms(self, key: tuple[str, str, str, str | None]) -> Terms:
        (customer, state, period, name), config = key, self._config
        first, last = period_days(period, config.bill_day(customer, state))
        accepted = self._accepted(customer, state, period)
        office = EndOffice() if name is None else config.office(name)
        return terms_for(stored_tariff(config, state), first, last, accepted, customer, name or "", office)

    def _price(self, key: bytes, split: SplitKey, terms: Terms, sums: list[list[int]]) -> Priced:
        known, lines = self._lately.take(key, terms), {}
        for own in sums:
            line = known.get(own[0])
            lines[own[0]] = line if line and line.sums == own else self._price_line(split, terms, own)
        json = b"[%s]" % b",".join([line.json for line in lines.values()])
        self._lately.keep(key, terms, lines, len(json))
        return Priced(Totals(*map(sum, zip(*[line.totals for line in lines.values()], strict=True))), json)

    def _price_line(self, split: SplitKey, terms: Terms, sums: list[int]) -> PricedLine:
        number, slot, calls, interstate_ms, intrastate_ms, unknown_ms = sums
        run = terms.runs[number]
        miles_e8 = self._config.office(split.end_office).on(run.first).billed_miles_e8
        if not run.is_priced(miles_e8 is not None):
            raise self._unpriced(split, terms, number, slot)
        line, shares, cents = price_line(run, calls, (interstate_ms, intrastate_ms, unknown_ms), miles_e8 or 0)
        return PricedLine(sums, Totals._make((calls, *shares, cents)), encode(line))

    def _checked_windows(self, split: SplitKey, record: bytes) -> bytes:
        heading, packed = cut(record)
        if self._checks_basis:
            then, now = self._bases[heading], basis_of(self._config, split.customer, split.state, split.end_office)
            for setting in settings_of(split, then, now, has_calls=bool(packed)) if then != now else ():
                if not setting.is_honoured:
                    raise setting.refusal(self._config, split)
        return packed
