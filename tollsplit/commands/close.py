"""tollsplit close"""

import click

from models.records.orders import Close
from streams.kafka.connection import Connection
from streams.topics.names import Topics

from ..clerk.periods import order_period, period_options
from ..console.asking import Asking
from ..console.options import run


@click.command("close")
@period_options
def command(period: str, customer: str, state: str, asking: Asking, connection: Connection, topics: Topics) -> None:
    """Close a bill period, after showing what to check first.

    It shows the rejects that wait, any backlog, days with no calls and customers on a default PIU. These only advise.
    `tollsplit reopen` takes a close back.

    \b
    Example:
      tollsplit close 2026-03 --dry-run
      tollsplit close 2026-03 --customer 288 --state NY
    """
    run(order_period(connection, topics, Close(period, customer, state, asking.by), asking)).exit()
