"""The arithmetic of one line, in integers. The steps are numbered as in docs/rating.md."""

from ..records.billing import Charge, Line, Minutes, Seconds, Triple
from ..tariff.rates import Rate
from ..values.figures import hundredths, thousandths, trimmed
from .terms import WHOLE_BP, Run

_WHOLE_E8 = 10**8
_POWERS: list[int] = [10**places for places in range(11)]

# `weigh` gives milliseconds in these parts.
WEIGHT_SCALE = _WHOLE_E8 * _WHOLE_E8


def unknown_by_piu_e4(total_ms: int, unknown_ms: int, floor_bp: int | None) -> int:
    """The unknown time that goes by PIU, in 10^-4 ms. The rest of it is intrastate (step 2)."""
    return unknown_ms * WHOLE_BP if floor_bp is None else min(unknown_ms * WHOLE_BP, floor_bp * total_ms)


def weigh(evidence_ms: Triple, piu_bp: int, pvu_e8: int, floor_bp: int | None) -> Triple:
    """A line's exact interstate, VoIP and intrastate time (step 3)."""
    total_ms = sum(evidence_ms)
    interstate = evidence_ms[0] * _WHOLE_E8 + unknown_by_piu_e4(total_ms, evidence_ms[2], floor_bp) * piu_bp
    within_state = total_ms * _WHOLE_E8 - interstate
    return interstate * _WHOLE_E8, within_state * pvu_e8, within_state * (_WHOLE_E8 - pvu_e8)


def whole_minutes(total_ms: int, round_minutes: str) -> int:
    """A line's billable minutes, rounded once (step 4)."""
    return (total_ms + (59_999 if round_minutes == "up" else 30_000)) // 60_000


def share_out(count: int, weights: Triple) -> list[int]:
    """`count` shared in the weights' proportions, by largest remainder, with ties to the earlier (step 5)."""
    if not count:
        return [0, 0, 0]
    total = sum(weights)
    interstate, first = divmod(count * weights[0], total)
    voip, second = divmod(count * weights[1], total)
    intrastate, third = divmod(count * weights[2], total)
    shares, remainders = [interstate, voip, intrastate], [first, second, third]
    for _ in range(count - interstate - voip - intrastate):
        largest = remainders.index(max(remainders))
        shares[largest] += 1
        remainders[largest] = -1
    assert sum(shares) == count
    return shares


def _shares(run: Run, evidence_ms: Triple) -> list[int]:
    weights = weigh(evidence_ms, run.piu_bp, run.pvu_e8, run.unknown_floor_bp)
    return share_out(100 * whole_minutes(sum(evidence_ms), run.round_minutes), weights)


def _quantities(rate: Rate, run: Run, calls: int, shares: list[int], miles_e8: int) -> tuple[list[int], int]:
    """What a rate is charged on in each jurisdiction, and the decimal places of those figures."""
    if rate.unit == "query":
        return [rate.count * calls * run.piu_bp, 0, rate.count * calls * (WHOLE_BP - run.piu_bp)], 4
    times, places = rate.count, 2
    if rate.unit == "minute_mile":
        times, places = (times * miles_e8, 10) if miles_e8 % _WHOLE_E8 else (times * miles_e8 // _WHOLE_E8, 2)
    return shares if (times, places) == (1, 2) else [shares[0] * times, shares[1] * times, shares[2] * times], places


def _cents(quantity: int, places: int, numerator: int, denominator: int) -> int:
    """Half up to the cent (step 6)."""
    return (2 * quantity * numerator // (denominator * _POWERS[places]) + 1) // 2


def cost_of_line(run: Run, calls: int, evidence_ms: Triple, miles_e8: int) -> tuple[list[int], int]:
    """A line's hundredths of a minute by jurisdiction, and its cents."""
    shares, cents = _shares(run, evidence_ms), 0
    for rate in run.rates or ():
        quantities, places = _quantities(rate, run, calls, shares, miles_e8)
        for at, _, numerator, denominator in rate.charges:
            if quantities[at]:
                cents += _cents(quantities[at], places, numerator, denominator)
    return shares, cents


def price_line(run: Run, calls: int, evidence_ms: Triple, miles_e8: int) -> tuple[Line, list[int], int]:
    """The same, after the line as the billing topic shows it."""
    shares, charges, total_cents = _shares(run, evidence_ms), [], 0
    minutes = list(map(hundredths, shares))
    for rate in run.rates or ():
        quantities, places = _quantities(rate, run, calls, shares, miles_e8)
        if quantities is shares:
            written = minutes
        else:
            written = list(map(hundredths, quantities)) if places == 2 else [trimmed(q, places, 2) for q in quantities]
        for at, label, numerator, denominator in rate.charges:
            if quantities[at]:
                total_cents += (cents := _cents(quantities[at], places, numerator, denominator))
                jurisdiction, price, amount = label["jurisdiction"], label["rate"], hundredths(cents)
                charges.append(Charge(rate.element, jurisdiction, written[at], price, amount, rate.unit, rate.count))
    seconds = Seconds(thousandths(evidence_ms[0]), thousandths(evidence_ms[1]), thousandths(evidence_ms[2]))
    line = Line(*run.traffic, run.first, run.through, calls, seconds, *run.shown, Minutes(*minutes), charges, run.spans)
    return line, shares, total_cents
