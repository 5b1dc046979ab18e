import asyncio
import gc
import weakref

import pytest

from streams.errors import BrokerError
from streams.kafka.tasks import all_or_none, cancel, uninterrupted, unless_silent


async def test_a_cancellation_that_we_did_not_ask_for_is_a_fault():
    request = asyncio.get_running_loop().create_future()
    request.cancel()
    with pytest.raises(BrokerError):
        await uninterrupted(request)


async def test_our_own_cancellation_stays_one():
    task = asyncio.create_task(uninterrupted(asyncio.get_running_loop().create_future()))
    await asyncio.sleep(0)
    await cancel([task])
    assert task.cancelled()


async def test_one_fault_ends_its_siblings():
    async def fail():
        raise BrokerError

    sibling = asyncio.get_running_loop().create_future()
    with pytest.raises(BrokerError):
        await all_or_none([sibling, fail()])
    assert sibling.cancelled()


async def test_a_timeout_that_can_be_put_off_keeps_no_result_alive():
    class Answer:
        pass

    async def asking():
        async with unless_silent(lambda: False):
            return Answer()

    gc.disable()
    try:
        answer = weakref.ref(await asyncio.create_task(asking()))
        await asyncio.sleep(0)
        assert answer() is None
    finally:
        gc.enable()
