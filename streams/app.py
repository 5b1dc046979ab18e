"""The Faust app: agents that take a whole fetch at a time."""

from collections.abc import AsyncIterable
from pathlib import Path

import faust
from faust.app.base import BootStrategy

from .kafka.record_batches import Fetched
from .worker.tenure import Channels, Tenure

Fetches = AsyncIterable[tuple[Tenure, list[Fetched]]]


class _Boot(BootStrategy):
    # Faust's own transport and recovery can skip records: docs/architecture.md says how.
    enable_kafka = False
    enable_web = False


class RaterApp(faust.App):
    BootStrategy = _Boot


def build_app(prefix: str, folder: Path) -> tuple[faust.App, Channels]:
    app = RaterApp(prefix, datadir=folder, tabledir=folder, table_standby_replicas=0, web_enabled=False)
    channels = Channels(*(app.channel(maxsize=1) for _ in Channels._fields))

    @app.agent(channels.cdrs)
    async def meter(fetches: Fetches) -> None:
        async for tenure, found in fetches:
            await tenure.perform(tenure.cdrs.meter, found)

    # Apart from the CDRs, which must flow on while a close waits for them.
    @app.agent(channels.factors)
    async def factor_meter(fetches: Fetches) -> None:
        async for tenure, found in fetches:
            await tenure.perform(tenure.factors.meter, found)

    @app.agent(channels.journal)
    async def ledger(fetches: Fetches) -> None:
        async for tenure, found in fetches:
            await tenure.perform(tenure.ledger.post, found)

    return app, channels
