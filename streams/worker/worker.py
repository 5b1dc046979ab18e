"""A worker's life, from its first look at Kafka to its last commit."""

import asyncio
import logging
import signal
import socket
import time
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec

from models.tariff.config import Config
from models.values.formats import FORMAT

from ..app import build_app
from ..errors import BrokerError
from ..kafka.cluster import connected
from ..kafka.compression import GZIP
from ..kafka.connection import Connection
from ..kafka.tasks import cancel, uninterrupted
from ..kafka.writer import WriteWatch
from ..memory import quieten_collector, reuse_heap
from ..store.data_folder import DataFolder
from ..store.tables import LedgerTables
from ..topics.names import Topics
from ..topics.provision import Manifest, Sizing, provision, write_manifest
from ..topics.stored import check_config
from .context import Context
from .health import serving
from .membership import Membership
from .metrics import Metrics

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class WorkerOptions:
    connection: Connection
    topics: Topics
    sizing: Sizing
    data_dir: Path
    host: str
    port: int
    session_timeout_s: int
    wait_for_broker_s: int
    commit_interval_ms: int
    codec: int = GZIP


class Worker:
    def __init__(self, config: Config, options: WorkerOptions) -> None:
        reuse_heap()
        self._config = config
        self._options = replace(options, connection=options.topics.only(options.connection, options.codec))
        self._folder = DataFolder(options.data_dir)
        self._metrics = Metrics(config, lambda: not self.not_ready(), self._folder.size_bytes)
        self._membership: Membership | None = None

    def not_ready(self) -> str:
        return self._membership.not_ready() if self._membership else "starting"

    async def run(self) -> None:
        """Rates until SIGTERM or SIGINT. A fault that waiting can't mend is raised."""
        options, loop, stop = self._options, asyncio.get_running_loop(), asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, stop.set)
        async with serving(options.host, options.port, self._metrics.registry, self.not_ready):
            log.info(
                "Starting with configuration %s, on http://%s:%d.", self._config.fingerprint, options.host, options.port
            )
            preparing, stopping = asyncio.create_task(self._prepare()), asyncio.create_task(stop.wait())
            await asyncio.wait([preparing, stopping], return_when=asyncio.FIRST_COMPLETED)
            await cancel([preparing, stopping])
            if not stop.is_set():
                await self._rate(preparing.result(), stop)
        log.info("Stopped.")

    async def _prepare(self) -> Manifest:
        deadline = time.monotonic() + self._options.wait_for_broker_s
        told = False
        while True:
            try:
                return await uninterrupted(self._check_setup())
            except BrokerError as error:
                if time.monotonic() >= deadline:
                    raise
                if not told:
                    log.warning("Waiting up to %d s for Kafka: %s", self._options.wait_for_broker_s, error)
                told = True
                await asyncio.sleep(0.5)

    async def _check_setup(self) -> Manifest:
        """Refuses all that can be refused, before the other workers are disturbed."""
        options, topics = self._options, self._options.topics
        async with connected(options.connection) as cluster:
            cluster_id, _ = await cluster.identity()
            self._folder.refuse_foreign(cluster_id, topics.prefix)
            manifest = await provision(cluster, topics, options.sizing)
            self._folder.claim(cluster_id, topics.prefix, manifest.ledger)
            if manifest.config != self._config.fingerprint:
                if manifest.config:
                    log.info("The configuration has changed; checking it against the stored windows.")
                for warning in await check_config(cluster, topics, self._config):
                    log.warning("%s", warning)
            # From here on a worker of an earlier format is refused at its start.
            if (manifest.config, manifest.format) != (self._config.fingerprint, FORMAT):
                manifest = msgspec.structs.replace(manifest, format=FORMAT, config=self._config.fingerprint, files={})
                await write_manifest(cluster, topics, manifest)
        return manifest

    async def _rate(self, manifest: Manifest, stop: asyncio.Event) -> None:
        options, topics = self._options, self._options.topics
        app, channels = build_app(topics.prefix, self._folder.path)
        tables = LedgerTables(app, topics, self._folder)
        context = Context(
            self._config,
            options.connection,
            topics,
            manifest,
            self._folder,
            tables,
            self._metrics,
            options.commit_interval_ms,
            WriteWatch(options.connection.quota),
        )
        for warning in context.look_alikes.take_warnings():
            log.warning("%s", warning)
        name = f"tollsplit-{socket.gethostname()}-{options.port}"
        self._membership = Membership(context, channels, app.assignor, name, options.session_timeout_s)
        await app.start()
        app.flow_control.resume()
        quieten_collector()
        try:
            await self._membership.run(stop)
            await context.on_ledger_thread(self._folder.close)
        finally:
            await app.stop()
