import asyncio
from contextlib import aclosing

from streams.kafka.reader import Reader
from streams.topics.follow import Follower, follow


async def test_a_partition_that_is_not_served_holds_up_no_other(rig, monkeypatch):
    ask = Reader._ask

    async def first_partition_only(*arguments):
        return [answer for answer in await ask(*arguments) if answer[0].partition == 0]

    rig.send("cdrs", [b"served"], partition=0)
    monkeypatch.setattr(Reader, "_ask", first_partition_only)
    async with aclosing(follow(rig.connection, rig.topics.cdrs, {}, (told := []).append)) as arrivals:
        assert ([message.value for message in await anext(arrivals)], told) == ([b"served"], [])

    taken = asyncio.Queue()
    follower = Follower(rig.connection, [rig.topics.cdrs], [], taken.put, lambda: None)
    running = asyncio.create_task(follower.run())
    assert ((await taken.get()).values, follower.state) == ([b"served"], "lost")
    running.cancel()
    await asyncio.wait([running])
