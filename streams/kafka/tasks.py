"""Concurrency that leaves nothing running behind it."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager
from typing import Any, TypeVar

from ..errors import BrokerError

T = TypeVar("T")

_LOOK_EVERY_S = 0.5


def dropped_request() -> BrokerError:
    """The fault for a cancellation that nobody asked for: aiokafka can cancel a future that we await."""
    return BrokerError("Kafka's client dropped a request")


async def uninterrupted(work: Awaitable[T]) -> T:
    """Awaits work. Unless our own task was cancelled, a cancellation is a fault and not a quiet end."""
    try:
        return await work
    except asyncio.CancelledError:
        if (task := asyncio.current_task()) and task.cancelling():
            raise
        raise dropped_request() from None


async def cancel(tasks: Iterable[asyncio.Future[Any]]) -> None:
    """Returns once all have ended. It keeps asking, since asyncio.wait_for can swallow a cancellation."""
    pending = set(tasks)
    while pending:
        for task in pending:
            task.cancel()
        done, pending = await asyncio.wait(pending, timeout=1)
        for task in done:
            if not task.cancelled():
                task.exception()


async def all_or_none(work: Iterable[Awaitable[T]]) -> list[T]:
    """Like gather, but the first fault cancels the rest, and is raised as it is."""
    tasks = [asyncio.ensure_future(each) for each in work]
    try:
        return await asyncio.gather(*tasks)
    finally:
        await cancel(task for task in tasks if not task.done())


@asynccontextmanager
async def unless_silent(has_waited_enough: Callable[[], bool]) -> AsyncIterator[None]:
    """A timeout that progress puts off: the block gets TimeoutError once it `has_waited_enough`."""
    async with asyncio.timeout(None) as limit:
        looks: list[asyncio.TimerHandle] = []
        _look_later(has_waited_enough, limit, looks)
        try:
            yield
        finally:
            looks.pop().cancel()


# Not closures, which would make a cycle and keep each answer in memory until the collector ran.
def _look_later(
    has_waited_enough: Callable[[], bool], limit: asyncio.Timeout, looks: list[asyncio.TimerHandle]
) -> None:
    looks[:] = [asyncio.get_running_loop().call_later(_LOOK_EVERY_S, _look, has_waited_enough, limit, looks)]


def _look(has_waited_enough: Callable[[], bool], limit: asyncio.Timeout, looks: list[asyncio.TimerHandle]) -> None:
    if has_waited_enough():
        limit.reschedule(asyncio.get_running_loop().time())
    else:
        _look_later(has_waited_enough, limit, looks)
