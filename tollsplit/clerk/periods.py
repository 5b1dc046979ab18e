"""Closing a period, and reopening one."""

import functools
from typing import Any

import click

from models.records.orders import Close, PeriodOrder
from models.values.keys import AccountPeriod
from models.values.wording import customer_named
from streams.kafka.connection import Connection
from streams.topics.names import Topics

from ..console.asking import Asking, asking_options
from ..console.options import Command, kafka_options
from ..console.output import print_lines
from ..desk.arguments import CUSTOMER, PERIOD, STATE
from .acts import Clerk, Heard, clerk_at, print_expected
from .close_checks import check_backlog, check_days, check_default_pius, check_rejects, check_shortfalls
from .draft import Draft
from .money import print_closing, print_reopening


def period_options(command: Command) -> Command:
    """Gives the command `period`, `customer`, `state`, `asking`, `connection` and `topics`."""

    @click.argument("period", type=PERIOD)
    @click.option("--customer", type=CUSTOMER, help="Only this customer. By default every one.")
    @click.option("--state", type=STATE, help="Only this state. By default every one.")
    @asking_options
    @kafka_options
    @functools.wraps(command)
    def with_period(*, customer: str | None, state: str | None, **given: Any) -> Any:
        return command(customer=customer or "", state=state or "", **given)

    return with_period


async def order_period(connection: Connection, topics: Topics, order: PeriodOrder, asking: Asking) -> Heard:
    async with clerk_at(connection, topics) as clerk:
        return await _order(clerk, order, asking)


async def _order(clerk: Clerk, order: PeriodOrder, asking: Asking) -> Heard:
    def is_covered(whose: AccountPeriod) -> bool:
        return whose == (order.customer or whose.customer, order.state or whose.state, order.period)

    event, is_close = order.as_json(), isinstance(order, Close)
    with Draft() as draft:
        trial = await clerk.try_events(draft, [event], is_covered)
        if trial and trial.rejects:
            return Heard.rejected(trial.rejects)
        if is_close:
            checks = [await check_rejects(clerk), check_backlog(clerk)]
            if trial and clerk.config:
                checks += check_days(draft.tables, order.period, clerk.names)
                checks += await check_shortfalls(clerk, order, {each.key: each.after.totals for each in trial.splits})
                checks += check_default_pius(draft.tables, clerk.config)
            print_lines([f"Before closing {order.period}", *(f"  {line}" for line in checks), ""])
        elif clerk.stale:
            print_lines([clerk.stale])
    if trial:
        (print_closing if is_close else print_reopening)(trial.splits, clerk.names)
        print_expected(trial)
    who = f"customer {customer_named(order.customer, clerk.names)}" if order.customer else "EVERY customer"
    whose = f"{who} in {order.state or 'every state'}"
    if asking.agrees(f"{'Close' if is_close else 'Reopen'} {order.period} for {whose}?"):
        return await clerk.send([event])
    return Heard([], [])
