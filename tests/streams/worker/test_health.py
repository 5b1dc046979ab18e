import socket

import pytest
from aiohttp import ClientSession
from prometheus_client import CollectorRegistry

from streams.errors import SetupError
from streams.worker.health import serving
from tollsplit.demo.local_kafka import free_port


async def test_a_recovering_worker_is_alive_but_not_ready_and_serves_nothing_else():
    port, reasons = free_port(), ["recovering"]

    async def get(route):
        async with ClientSession() as session, session.get(f"http://127.0.0.1:{port}{route}") as response:
            return response.status, await response.text()

    async with serving("127.0.0.1", port, CollectorRegistry(), lambda: reasons[-1]):
        assert await get("/healthz") == (200, "alive\n")
        assert await get("/readyz") == (503, "not ready: recovering\n")
        reasons.append("")
        assert await get("/readyz") == (200, "ready\n")
        assert [(await get(route))[0] for route in ("/metrics", "/", "/table")] == [200, 404, 404]


@pytest.mark.parametrize(("host", "cause"), [("127.0.0.1", "Address already in use"), ("127..1", "no such host")])
async def test_an_address_that_cannot_be_had_is_named_with_its_cause(host, cause):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(SetupError, match=rf"\({cause}\); give"):
        async with serving(host, taken.getsockname()[1], CollectorRegistry(), str):
            pass
