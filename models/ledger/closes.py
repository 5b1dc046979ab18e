"""What a close reaches, and what the decisions topic says of it."""

from datetime import timedelta

from ..rating.pricer import stored_tariff
from ..records.decision_messages import CloseDecision, PassedOver
from ..records.factors import Close
from ..tariff.config import Config
from ..values.periods import period_days, period_end_ms


def period_ends(close: Close, config: Config) -> dict[tuple[str, int], int]:
    """When the period ends, for each state and bill day that the close names."""
    bill_days = {config.bill_day(close.customer)} if close.customer else {1, *config.bill_days.values()}
    return {
        (state, bill_day): period_end_ms(close.period, bill_day, stored_tariff(config, state).zone)
        for state in ([close.state] if close.state else sorted(config.states))
        for bill_day in sorted(bill_days)
    }


def close_message(close: Close, ends: dict[tuple[str, int], int], sent_ms: int, config: Config) -> CloseDecision:
    passed_over = [
        PassedOver(state=state, bill_day=bill_day, ends=str(period_days(close.period, bill_day)[1]))
        for (state, bill_day), end_ms in ends.items()
        if sent_ms < end_ms
    ]
    message = CloseDecision(close=close.period, status="accepted", passed_over=passed_over, message="")
    if close.customer:
        message["customer"] = close.customer
    if close.state:
        message["state"] = close.state
    whose = f"customer {close.customer}" if close.customer else "every customer"
    scope = f"{whose} in {close.state or 'every state'}"
    if len(passed_over) == len(ends):
        message["status"], message["reason"] = "refused", "not_ended"
        text = f"Period {close.period} is not closed for {scope}."
    else:
        text = f"Period {close.period} is closed for {scope}{' whose period had ended' * bool(passed_over)}."
    for bill_day in sorted({bill_day for (_, bill_day), end_ms in ends.items() if sent_ms < end_ms}):
        states = ", ".join(each["state"] for each in passed_over if each["bill_day"] == bill_day)
        named = [close.customer] if close.customer else sorted(c for c, d in config.bill_days.items() if d == bill_day)
        who = f"customers with bill day {bill_day}"
        if named and (close.customer or bill_day != 1):
            who += f" ({', '.join(named[:20])}{', …' * (len(named) > 20)})"
        again = period_days(close.period, bill_day)[1] + timedelta(1)
        text += f" The close passed over {who} in {states}, whose period had not ended; send it again from {again}."
    message["message"] = text
    return message
