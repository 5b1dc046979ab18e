"""The arithmetic of one line, in integers. The steps are numbered as in docs/rating.md."""

from ..records.billing import Charge, Line, Minutes, Seconds, Triple
from ..values.figures import hundredths, thousandths, trimmed
from .terms import WHOLE_BP, Run

_WHOLE_E8 = 10**8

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


def price_line(run: Run, calls: int, evidence_ms: Triple, miles_e8: int) -> tuple[Line, list[int], int]:
    """The line as the billing topic shows it, its hundredths of a minute by jurisdiction, and its cents."""
    weights = weigh(evidence_ms, run.piu_bp, run.pvu_e8, run.unknown_floor_bp)
    shares = share_out(100 * whole_minutes(sum(evidence_ms), run.round_minutes), weights)
    minutes = list(map(hundredths, shares))
    charges = []
    total_cents = 0
    for rate in run.rates or ():
        if rate.unit == "minute":
            quantities, scale, written = shares, 100, minutes
        elif rate.unit == "minute_mile" and not miles_e8 % _WHOLE_E8:
            miles = miles_e8 // _WHOLE_E8
            quantities, scale = [shares[0] * miles, shares[1] * miles, shares[2] * miles], 100
            written = list(map(hundredths, quantities))
        elif rate.unit == "minute_mile":
            quantities, scale = [share * miles_e8 for share in shares], 100 * _WHOLE_E8
            written = [trimmed(quantity, 10, 2) for quantity in quantities]
        else:
            quantities, scale = [calls * run.piu_bp, 0, calls * (WHOLE_BP - run.piu_bp)], WHOLE_BP
            written = [trimmed(quantity, 4, 2) for quantity in quantities]
        for at, label, numerator, denominator in rate.charges:
            if quantities[at]:
                # Half up to the cent (step 6).
                cents = (2 * quantities[at] * numerator // (denominator * scale) + 1) // 2
                total_cents += cents
                charges.append(
                    Charge(
                        rate.element, label["jurisdiction"], written[at], label["rate"], hundredths(cents), rate.unit
                    )
                )
    seconds = Seconds(thousandths(evidence_ms[0]), thousandths(evidence_ms[1]), thousandths(evidence_ms[2]))
    line = Line(*run.traffic, run.first, run.through, calls, seconds, *run.shown, Minutes(*minutes), charges, run.spans)
    return line, shares, total_cents
