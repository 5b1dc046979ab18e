"""tollsplit serve"""

import signal
import sys

import click

from ..console.options import run
from ..desk.sources import Source, source_options


@click.command("serve")
@click.option("--port", type=click.IntRange(0, 65535), default=8080, show_default=True, help="0 takes any free port.")
@click.option("--host", default="127.0.0.1", show_default=True, help="Where to listen. The page has no login.")
@source_options(config_help="Adds the tariff's rules and paragraphs to each explanation.", factors=True, follows=True)
def command(port: int, host: str, source: Source) -> None:
    """Serve a read-only page of live totals, explanations, factors and rejects.

    Whoever can reach the port sees every customer's bills.

    \b
    Example:
      tollsplit serve --port 8080 --config config.toml --broker 127.0.0.1:9092
    """
    # Until the server is up and takes the signal over.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    # aiohttp and Jinja2 are slow to import, which `tollsplit --help` shouldn't pay.
    from ..page.server import serve

    run(serve(source, host, port))
