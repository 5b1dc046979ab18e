"""The web server. It lets a page load nothing from elsewhere, and by itself only reads."""

import asyncio
import base64
import hashlib
import ipaddress
import os
import signal
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib.resources import files
from typing import Protocol

import click
from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from ..console.terminal import printable, say
from ..desk.sources import Source
from .feed import Feed
from .rendering import paper_style, scale_style
from .views import Views

_PAPER_HASH = base64.b64encode(hashlib.sha256(paper_style().encode()).digest()).decode()
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; img-src data:; "
    f"style-src 'self' 'sha256-{_PAPER_HASH}'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_STATIC = {"page.css": "text/css", "live.js": "text/javascript", "forms.js": "text/javascript"}
_NEWS_EVERY_S = 0.5


class Extension(Protocol):
    """More for the page to do. Its `middlewares` see each request before any view does."""

    @property
    def routes(self) -> list[web.RouteDef]: ...

    @property
    def middlewares(self) -> list[Middleware]: ...

    async def run(self) -> None: ...


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def _static(name: str, kind: str) -> web.RouteDef:
    text = files(__package__).joinpath("static", name).read_text("utf-8") + scale_style() * (kind == "text/css")

    async def send(request: web.Request) -> web.Response:
        return web.Response(text=text, content_type=kind)

    return web.get(f"/static/{name}", send)


def application(
    feed: Feed, *, local: bool, public_host: str = "", views: Views | None = None, extension: Extension | None = None
) -> web.Application:
    shown = views or Views(feed)

    def is_ours(request: web.Request) -> bool:
        """Another site could point a name of its own at this address, and read the page through a user's browser."""
        host = _host_of(request)
        is_unchecked = not local and (not public_host or request.path == "/healthz")
        return is_unchecked or _is_loopback(host) or (bool(public_host) and host == public_host.partition(":")[0])

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if not is_ours(request):
            return web.Response(status=421, text=f"Open this page as {public_host or '127.0.0.1 or localhost'}.\n")
        return await handler(request)

    @web.middleware
    async def respond(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.method == "GET" and request.headers.get("If-None-Match") == f'"{feed.version}"':
            return web.Response(status=304)
        try:
            return await handler(request)
        except web.HTTPNotFound:
            return shown.missing("There is no such page.")
        except web.HTTPException:
            raise
        except Exception as error:
            # aiohttp's own log is silenced.
            traceback.print_exception(error)
            return shown.missing("Something went wrong in tollsplit itself, and the server's log has the details.", 500)

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    app = web.Application(middlewares=[guard, *(extension.middlewares if extension else ()), respond])
    app.on_response_prepare.append(add_headers)
    app.add_routes([*shown.routes, *(_static(name, kind) for name, kind in _STATIC.items())])
    app.add_routes(extension.routes if extension else ())
    return app


def _host_of(request: web.Request) -> str:
    host = request.host.lower()
    return host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]


async def serve(
    source: Source, host: str, port: int, public_host: str = "", extend: Callable[[Views], Extension] | None = None
) -> None:
    """Serves the page until SIGTERM or Ctrl-C."""
    feed, stop = Feed(source), asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    views = Views(feed)
    extension = extend(views) if extend else None
    app = application(feed, local=_is_loopback(host), public_host=public_host, views=views, extension=extension)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        await _listen(runner, host, port)
        if not (extension or (_is_loopback(host) and not public_host)):
            say("It has no login: whoever can reach that address sees every customer's bills.")
        elif not (_is_loopback(host) or public_host):
            say("Passwords cross the network unencrypted. Put a proxy with TLS in front, and give --public-host.")
        works = (stop.wait(), feed.run(), _tell_news(feed), *([extension.run()] if extension else ()))
        tasks = [asyncio.create_task(work) for work in works]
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
