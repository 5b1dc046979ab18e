import asyncio

import pytest

from streams.errors import BrokerError
from streams.kafka.tasks import all_or_none, cancel, uninterrupted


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
