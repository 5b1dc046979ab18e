"""What every stage of a worker shares."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from models.meter.look_alikes import LookAlikes
from models.tariff.config import Config

from ..errors import FatalError
from ..kafka.connection import Connection
from ..kafka.writer import WriteWatch
from ..store.data_folder import DataFolder
from ..store.tables import LedgerTables
from ..topics.names import Topics
from ..topics.provision import Manifest
from ..topics.upkeep import Upkeep
from .metrics import Metrics

T = TypeVar("T")

_STUCK_AFTER_S = 300


@dataclass(frozen=True)
class Context:
    """A worker's settings, stores and metrics, and the two threads that compute."""

    config: Config
    connection: Connection
    topics: Topics
    manifest: Manifest
    folder: DataFolder
    tables: LedgerTables
    metrics: Metrics
    commit_interval_ms: int
    writes: WriteWatch = field(default_factory=WriteWatch)
    _ledger: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(1, "ledger"))
    _meter: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(1, "meter"))

    @cached_property
    def look_alikes(self) -> LookAlikes:
        """It outlives tenures, so that each name is warned of once."""
        return LookAlikes(self.config)

    @cached_property
    def upkeep(self) -> Upkeep:
        return Upkeep(self.topics, self.metrics.topic_problems.set)

    async def on_ledger_thread(self, work: Callable[..., T], *arguments: object) -> T:
        """Runs work on the ledgers or their stores, one piece at a time."""
        return await self._off_loop("ledger", self._ledger, work, arguments)

    async def on_meter_thread(self, work: Callable[..., T], *arguments: object) -> T:
        return await self._off_loop("meter", self._meter, work, arguments)

    async def _off_loop(
        self, name: str, thread: ThreadPoolExecutor, work: Callable[..., T], arguments: tuple[object, ...]
    ) -> T:
        """Runs work on a thread, so that the event loop goes on sending heartbeats however long it takes."""
        try:
            async with asyncio.timeout(_STUCK_AFTER_S):
                return await asyncio.get_running_loop().run_in_executor(thread, work, *arguments)
        except TimeoutError:
            raise FatalError(
                f"The {name} has been stuck for {_STUCK_AFTER_S} s; check the CPU, and the disk of {self.folder.path}."
            ) from None
