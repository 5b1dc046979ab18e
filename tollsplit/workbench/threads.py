"""Work that would hold up the page, in threads that don't hold up its exit."""

import asyncio
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ..console.listener import LISTENER, Listener
from ..page.feed import Feed
from .transcript import Transcript

T = TypeVar("T")

_MOST_KEPT = 24
_AT_ONCE = 3
# A result rests for this many times as long as it took, so that live traffic can't keep a core busy.
_REST = 5
_RETRY_S = 5


def in_thread(work: Callable[[], T], listener: Listener) -> asyncio.Future[T]:
    done = Future[T]()
    done.set_running_or_notify_cancel()

    def working() -> None:
        LISTENER.set(listener)
        try:
            done.set_result(work())
        except BaseException as error:
            done.set_exception(error)

    threading.Thread(target=working, daemon=True).start()
    return asyncio.wrap_future(done)


@dataclass
class Worked(Generic[T]):
    """The last result, if there is one yet, or the `fault` that took its place."""

    result: T | None = None
    fault: Exception | None = None
    is_current: bool = False
    version: object = None
    took_s: float = 0
    ended: float = float("-inf")
    task: asyncio.Task[None] | None = None


class Background:
    """Results that are slow to work out. A view shows the last, and is repainted when there is a newer."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._kept = OrderedDict[Hashable, Worked[Any]]()
        self._room = asyncio.Semaphore(_AT_ONCE)

    async def get(
        self,
        key: Hashable,
        snapshot: Callable[[], Callable[[], T]],
        wait_s: float,
        version: object = None,
        *,
        insists: bool = False,
    ) -> Worked[T]:
        """`snapshot` copies what is needed, and gives the work to be done on the copies.

        A result holds until the page's data changes, or with a `version` until that does. Work that was slow the last
        time is waited for only by a caller that `insists`.
        """
        worked = self._kept[key] = self._kept.pop(key, Worked())
        if len(self._kept) > _MOST_KEPT:
            self._kept.popitem(last=False)
        version = self._feed.changes if version is None else version
        worked.is_current = worked.version == version and not worked.fault
        if not (worked.is_current or worked.task):
            worked.task = asyncio.create_task(self._work(worked, snapshot, version))
        if worked.task and (insists or _REST * worked.took_s < wait_s):
            await asyncio.wait([worked.task], timeout=wait_s)
        return worked

    async def _work(self, worked: Worked[T], snapshot: Callable[[], Callable[[], T]], version: object) -> None:
        rest_s = max(_REST * worked.took_s, _RETRY_S * bool(worked.fault))
        await asyncio.sleep(max(worked.ended + rest_s - time.monotonic(), 0))
        async with self._room:
            began = time.monotonic()
            try:
                worked.result, worked.fault = await in_thread(snapshot(), Transcript()), None
            except Exception as fault:
                worked.result, worked.fault = None, fault
        worked.ended = time.monotonic()
        worked.took_s, worked.version, worked.task, worked.is_current = worked.ended - began, version, None, True
        self._feed.repaints += 1
