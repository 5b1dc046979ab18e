"""Writes the marks of rejects: to the replays topic, or beside the file that has the rejects."""

import contextlib
import os
from collections.abc import AsyncIterator, Callable, Iterable
from itertools import islice

import click

from streams.kafka.cluster import Cluster
from streams.topics.names import Topics
from streams.topics.outbox import sending
from streams.topics.provision import Sizing

from .files import marks_file
from .replay import MARKS_IN_MESSAGE, Mark, create_replays_topic


def marking_beside(file: str) -> Mark:
    if not (os.path.isfile(file) and os.access(marks_file(file).parent, os.W_OK)):
        raise click.UsageError(f"Replays can't be marked beside {file}; copy it to a folder that you may write.")

    async def mark(marks: bytes) -> None:
        with marks_file(file).open("ab") as kept:
            # The line feed leads, in case the last line was torn.
            kept.write(b"\n" + marks)

    return mark


@contextlib.asynccontextmanager
async def marking_on(cluster: Cluster, topics: Topics, sizing: Sizing) -> AsyncIterator[Mark]:
    await create_replays_topic(cluster, topics, sizing)
    async with sending(cluster) as outbox:

        async def mark(marks: bytes) -> None:
            await outbox.put(topics.replays, marks)
            await outbox.flush()

        yield mark


async def mark_all(keys: Iterable[bytes], marks_of: Callable[[list[bytes]], bytes], mark: Mark) -> None:
    remaining = iter(keys)
    while some := list(islice(remaining, MARKS_IN_MESSAGE)):
        await mark(marks_of(some))
