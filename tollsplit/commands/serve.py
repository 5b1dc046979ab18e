"""tollsplit serve"""

import re
import signal
import sys
from pathlib import Path

import click

from ..console.options import run, shared
from ..desk.sources import Source, source_options


def _host_name(_: click.Context, __: click.Parameter, name: str | None) -> str:
    if name and not re.fullmatch(r"[a-z0-9.-]+(:[0-9]{1,5})?", name.lower()):
        raise click.BadParameter("give the name alone, such as billing.example.com, with no https:// and no path.")
    return (name or "").lower()


@click.command("serve")
@click.option("--port", type=click.IntRange(0, 65535), default=8080, show_default=True, help="0 takes any free port.")
@click.option("--host", default="127.0.0.1", show_default=True, help="Where to listen.")
@shared(
    "--users",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Those who may log in, as tollsplit users writes them. Without it the page has no login, and only reads.",
)
@shared("--public-host", metavar="NAME", callback=_host_name, help="The name under which a TLS proxy serves the page.")
@shared("--session-minutes", type=click.IntRange(1, 10_080), default=480, help="How long a login lasts.")
@shared("--upload-limit", type=click.IntRange(1), default=500, metavar="MB", help="The largest file that it takes.")
@source_options(config_help="Adds the tariff's rules and paragraphs to each explanation.", factors=True, follows=True)
def command(
    port: int, host: str, users: Path | None, public_host: str, session_minutes: int, upload_limit: int, source: Source
) -> None:
    """Serve a page of live totals and explanations, and with --users the whole month's work.

    Without --users, whoever can reach the port sees every customer's bills, and can change nothing.

    \b
    Example:
      tollsplit serve --port 8080 --broker 127.0.0.1:9092
      tollsplit serve --users users.json --public-host billing.example.com
    """
    # Until the server is up and takes the signal over.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    # aiohttp and Jinja2 are slow to import, which `tollsplit --help` shouldn't pay.
    from ..page.server import serve

    if users is None:
        return run(serve(source, host, port, public_host))
    from ..workbench.workbench import Settings, Workbench

    settings = Settings(users, public_host, 60 * session_minutes, upload_limit * 10**6)
    run(serve(source, host, port, public_host, lambda views: Workbench(views, settings)))
