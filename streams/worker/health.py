"""The worker's only routes: /metrics, /healthz and /readyz."""

import contextlib
import os
from collections.abc import AsyncIterator, Callable

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, generate_latest

from ..errors import SetupError


@contextlib.asynccontextmanager
async def serving(
    host: str, port: int, registry: CollectorRegistry, not_ready: Callable[[], str]
) -> AsyncIterator[None]:
    """Serves the routes while the block runs.

    `not_ready` gives the reason, or "". The routes share the worker's event loop, so a hung worker can't answer.
    """

    async def metrics(_: web.Request) -> web.Response:
        return web.Response(body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def healthz(_: web.Request) -> web.Response:
        return web.Response(text="alive\n")

    async def readyz(_: web.Request) -> web.Response:
        reason = not_ready()
        return web.Response(text=f"not ready: {reason}\n", status=503) if reason else web.Response(text="ready\n")

    routes = web.Application()
    routes.add_routes([web.get("/metrics", metrics), web.get("/healthz", healthz), web.get("/readyz", readyz)])
    runner = web.AppRunner(routes, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except (OSError, UnicodeError) as error:
            # The resolver's numbers are negative.
            number = getattr(error, "errno", None) or 0
            cause = os.strerror(number) if number > 0 else "no such host"
            raise SetupError(f"Can't listen on {host}:{port} ({cause}); give another --port or --host.") from None
        yield
    finally:
        await runner.cleanup()
