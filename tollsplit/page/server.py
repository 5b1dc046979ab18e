"""The web server: it only reads, and lets a page load nothing from elsewhere."""

import asyncio
import ipaddress
import os
import signal
from contextlib import suppress
from importlib.resources import files

import click
from aiohttp import web
from aiohttp.typedefs import Handler

from ..console.terminal import printable, say
from ..desk.sources import Source
from .feed import Feed
from .views import Views

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; img-src data:; "
    "style-src 'self' 'unsafe-inline'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_STATIC = {"page.css": "text/css", "live.js": "text/javascript"}
_NEWS_EVERY_S = 0.5


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def _static(name: str, kind: str) -> web.RouteDef:
    text = files(__package__).joinpath("static", name).read_text("utf-8")

    async def send(request: web.Request) -> web.Response:
        return web.Response(text=text, content_type=kind)

    return web.get(f"/static/{name}", send)


def application(feed: Feed, *, local: bool) -> web.Application:
    views = Views(feed)

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        response: web.StreamResponse
        # Another site could point a name of its own at 127.0.0.1, and read the page through the analyst's browser.
        if local and not _is_loopback(_host_of(request)):
            response = web.Response(status=421, text="Open this page as 127.0.0.1 or localhost.\n")
        elif request.headers.get("If-None-Match") == f'"{feed.version}"':
            response = web.Response(status=304)
        else:
            try:
                response = await handler(request)
            except web.HTTPNotFound:
                response = views.missing("There is no such page.")
        response.headers.update(_HEADERS)
        return response

    app = web.Application(middlewares=[guard])
    app.add_routes([*views.routes, *(_static(name, kind) for name, kind in _STATIC.items())])
    return app


def _host_of(request: web.Request) -> str:
    host = request.host.lower()
    return host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]


async def serve(source: Source, host: str, port: int) -> None:
    """Serves the page until SIGTERM or Ctrl-C."""
    feed, stop = Feed(source), asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    runner = web.AppRunner(application(feed, local=_is_loopback(host)), access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        await _listen(runner, host, port)
        tasks = [asyncio.create_task(work) for work in (stop.wait(), feed.run(), _tell_news(feed))]
        done, pending = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in pending:
            task.cancel()
        await asyncio.wait(pending, timeout=1)
        for task in done:
            task.result()
    finally:
        await runner.cleanup()


async def _listen(runner: web.AppRunner, host: str, port: int) -> None:
    try:
        await web.TCPSite(runner, host, port).start()
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else "no such host"
        raise click.ClickException(
            printable(f"Can't listen on {host}:{port} ({cause}); give another --port or --host.")
        ) from None
    shown = f"[{host}]" if ":" in host else host
    print(f"The page is at http://{shown}:{runner.addresses[0][1]}/", flush=True)
    if not _is_loopback(host):
        say("It has no login: whoever can reach that address sees every customer's bills.")


async def _tell_news(feed: Feed) -> None:
    """Says on the terminal when the broker comes and goes."""
    told = ""
    while True:
        await asyncio.sleep(_NEWS_EVERY_S)
        if feed.state in ("waiting", "lost") and feed.notices[0] != told:
            say(told := feed.notices[0])
        elif feed.state == "live" and told:
            say(f"Up to date with {feed.origin}.")
            told = ""
