"""tollsplit reopen"""

import click

from models.records.orders import Reopen
from streams.kafka.connection import Connection
from streams.topics.names import Topics

from ..clerk.periods import order_period, period_options
from ..console.asking import Asking
from ..console.options import run


@click.command("reopen")
@period_options
def command(period: str, customer: str, state: str, asking: Asking, connection: Connection, topics: Topics) -> None:
    """Return a closed bill period to running.

    The next close gives its splits a new final revision, which replaces what was billed.

    \b
    Example:
      tollsplit reopen 2026-03 --customer 288
    """
    run(order_period(connection, topics, Reopen(period, customer, state, asking.by), asking)).exit()
