"""An agent's work on one fetch. Agents outlive tenures, so a turn's faults end its tenure and never its agent."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Generic, NamedTuple, TypeVar

from faust.types import ChannelT

from ..kafka.record_batches import Fetched
from ..kafka.tasks import dropped_request

Stage = TypeVar("Stage")


class Channels(NamedTuple):
    """Each carries turns to its agent."""

    cdrs: ChannelT[Any]
    factors: ChannelT[Any]
    journal: ChannelT[Any]


class Turn(Generic[Stage]):
    """A fetch, and the stage that is to take it. The agent works on it inside `with turn:`."""

    def __init__(
        self, stage: Stage, found: list[Fetched], on_fault: Callable[[Exception], None], *, is_last: bool = False
    ) -> None:
        self.stage = stage
        self.found = found
        self.is_last = is_last
        self.over = asyncio.Event()
        self._on_fault = on_fault
        self._agent: asyncio.Task[Any] | None = None
        self._interruptions = 0

    def __enter__(self) -> None:
        self._agent = asyncio.current_task()

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> bool:
        """Hands a fault to the tenure, and keeps it from the agent. Only the app's own stop passes through."""
        assert self._agent
        # Take back our own cancellations. Any that is left is the app's.
        for _ in range(self._interruptions):
            self._agent.uncancel()
        self._end()
        if isinstance(error, asyncio.CancelledError) and not self._agent.cancelling():
            error = None if self._interruptions else dropped_request()
        if isinstance(error, Exception):
            self._on_fault(error)
        return error is None or isinstance(error, Exception)

    def drop_unless_begun(self) -> None:
        if self._agent is None:
            self._end()

    def _end(self) -> None:
        # A fetch is megabytes, and a turn may be remembered until the next.
        self.found = []
        self.over.set()

    async def interrupt(self) -> None:
        """Returns once the agent has left it. It keeps asking, since asyncio.wait_for can swallow a cancellation."""
        self.drop_unless_begun()
        while self._agent and not self.over.is_set():
            self._interruptions += 1
            self._agent.cancel()
            with suppress(TimeoutError):
                await asyncio.wait_for(self.over.wait(), 1)
