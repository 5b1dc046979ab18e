"""One workload on a broker: its topic, a worker on it, and the check that the worker billed it right."""

import asyncio
import contextlib
import json
import struct
import subprocess
import sys
import time
import urllib.request
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from itertools import cycle
from pathlib import Path
from shutil import rmtree

import msgspec
import numpy as np
import orjson
import psutil
from aiokafka import AIOKafkaConsumer, TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from streams.kafka.cluster import connected
from streams.kafka.connection import Connection
from streams.kafka.fetching import Fetcher
from streams.kafka.reader import Reader
from streams.kafka.writer import writing
from streams.topics.names import Topics
from streams.topics.provision import Sizing, create_public_topics
from tollsplit.cli import SOME_REJECTED
from tollsplit.demo.local_kafka import free_port

from .shapes import FILES
from .workload import Workload

PARTITIONS = 8
TOLLSPLIT = (sys.executable, "-m", "tollsplit")
PATIENCE_S = 1_800
# A record batch's first offset, its length after that, and its last offset's distance.
_BATCH = struct.Struct(">qi11xi")


class _Calls(msgspec.Struct):
    calls: int


calls_in = msgspec.json.Decoder(_Calls).decode


class Running:
    """A process, and the peak of the memory that it and its children hold."""

    def __init__(self, command: list[object], output: Path) -> None:
        self.output, self.errors = output, output.with_suffix(".err")
        with output.open("w") as out, self.errors.open("w") as errors:
            self.process = psutil.Popen(list(map(str, command)), stdin=subprocess.DEVNULL, stdout=out, stderr=errors)
        self.peak_bytes = 0
        self._watching = asyncio.create_task(self._watch())

    async def _watch(self) -> None:
        while True:
            with contextlib.suppress(psutil.Error):
                family = [self.process, *self.process.children(recursive=True)]
                self.peak_bytes = max(self.peak_bytes, sum(each.memory_info().rss for each in family))
            await asyncio.sleep(0.1)

    async def finish(self, expected_status: int = 0) -> None:
        try:
            status = await asyncio.to_thread(self.process.wait, PATIENCE_S)
        finally:
            self.kill()
        assert status == expected_status, f"exit status {status}: {self.errors.read_text()[-2000:]}"

    def kill(self) -> None:
        self._watching.cancel()
        with contextlib.suppress(psutil.Error):
            self.process.kill()
            self.process.wait()


class Worker(Running):
    port = 0

    async def ready_at(self) -> float:
        """When it began to fetch, by its own log."""
        while not (lines := [line for line in self.errors.read_text().splitlines() if "Ready with" in line]):
            assert self.process.poll() is None, self.errors.read_text()
            await asyncio.sleep(0.02)
        return datetime.fromisoformat(json.loads(lines[0])["time"]).timestamp()

    def metric(self, name: str) -> float:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{self.port}/metrics") as response:
            families = text_string_to_metric_families(response.read().decode())
            return sum(sample.value for family in families for sample in family.samples if sample.name == name)


class Billing:
    """Follows the billing topic, keeping each split's last message."""

    def __init__(self, reader: Reader, partitions: list[TopicPartition], worker: Worker) -> None:
        self.last: dict[bytes, bytes] = {}
        self.calls: dict[bytes, int] = {}
        self.total_calls = self.messages = 0
        self._reader, self._positions, self._worker = reader, dict.fromkeys(partitions, 0), worker

    async def listen(self) -> list[bytes]:
        assert self._worker.process.poll() is None, self._worker.errors.read_text()
        keys = []
        for fetched in await self._reader.fetch(self._positions):
            for key, value in zip(fetched.keys, fetched.values, strict=True):
                calls = calls_in(value).calls
                self.total_calls += calls - self.calls.get(key, 0)
                self.last[key], self.calls[key] = value, calls
            keys += fetched.keys
        self.messages += len(keys)
        return keys

    async def until(self, condition: Callable[[], bool]) -> float:
        async with asyncio.timeout(PATIENCE_S):
            while not condition():
                await self.listen()
        return time.time()


def figures(messages: list[bytes]) -> dict[tuple[str, ...], tuple[object, ...]]:
    return {
        tuple(split[name] for name in ("customer", "state", "period", "end_office")): (
            *(split["calls"], split["amount"], split["mou"]),
            [
                sum(int(Decimal(line["seconds"][kind]) * 1000) for line in split["lines"])
                for kind in split["lines"][0]["seconds"]
            ],
        )
        for split in map(orjson.loads, messages)
    }


@dataclass
class Bench:
    connection: Connection
    folder: Path
    workload: Workload
    topics: Topics
    expected: dict[tuple[str, ...], tuple[object, ...]] | None = None
    later_calls: int = 0

    @property
    def data_dir(self) -> Path:
        return self.folder / "worker"

    async def load(self, per_message: int = 1) -> None:
        """Writes the workload to its topic, with no keys, and to files."""
        self.folder.mkdir(parents=True)
        (self.folder / "config.toml").write_text(self.workload.config())
        factors = [orjson.dumps(event) for event in self.workload.factors()]
        (self.folder / "factors.jsonl").write_bytes(b"\n".join(factors))
        self.sent_ms = np.zeros(3, np.int64)
        async with connected(self.connection) as cluster, writing(self.connection) as writer:
            await create_public_topics(cluster, self.topics, Sizing(PARTITIONS))
            await writer.write({TopicPartition(self.topics.factors, 0): [(None, factor) for factor in factors]})
            turns = cycle(cluster.partitions(self.topics.cdrs))
            with (self.folder / "cdrs.jsonl").open("wb") as file:
                for cdrs, durations_ms in self.workload.blocks():
                    self.sent_ms += durations_ms
                    file.write(b"\n".join([*cdrs, b""]))
                    # As a sticky partitioner does: a batch to one partition, then a batch to the next.
                    for first in range(0, len(cdrs), 500 * PARTITIONS):
                        outgoing = {}
                        for at in range(first, min(first + 500 * PARTITIONS, len(cdrs)), 500):
                            part = cdrs[at : at + 500]
                            messages = [b"\n".join(part[n : n + per_message]) for n in range(0, len(part), per_message)]
                            outgoing[next(turns)] = [(None, message) for message in messages]
                        await writer.write(outgoing)

    async def warm(self) -> None:
        """Reads the topic through, so that no contender waits for the disk because its turn came late."""
        async with connected(self.connection) as cluster:
            async for _ in Reader(cluster).read_topic(self.topics.cdrs):
                pass

    async def delete(self, names: list[str]) -> None:
        async with connected(self.connection) as cluster:
            await (await cluster.admin()).delete_topics([name for name in names if cluster.partitions(name)])
            while any(map(cluster.partitions, names)):
                await asyncio.sleep(0.1)
                await cluster.refresh()

    async def clear(self) -> None:
        await self.delete([*self.topics.public, *self.topics.internal])
        rmtree(self.folder)

    async def rewind(self) -> None:
        """Removes all that a worker wrote, so that the next one rates the same topic from nothing."""
        topics = self.topics
        await self.delete([*topics.internal, topics.billing, topics.decisions, topics.rejects])
        rmtree(self.data_dir, ignore_errors=True)
        inputs = [TopicPartition(topics.factors, 0), *(TopicPartition(topics.cdrs, n) for n in range(PARTITIONS))]
        async with AIOKafkaConsumer(
            **self.connection.options(), group_id=topics.prefix, enable_auto_commit=False
        ) as group:
            group.assign(inputs)
            await group.commit(dict.fromkeys(inputs, 0))

    @contextlib.asynccontextmanager
    async def worker(self, program: tuple[str, ...] = TOLLSPLIT) -> AsyncIterator[tuple[Worker, Billing]]:
        port = free_port()
        command = [*program, "worker", "--config", self.folder / "config.toml", "--data-dir", self.data_dir]
        command += ["--broker", self.connection.broker, "--prefix", self.topics.prefix, "--port", port]
        worker = Worker([*command, "--log-format", "json"], self.folder / "worker.out")
        worker.port = port
        try:
            await worker.ready_at()
            async with connected(self.connection) as cluster:
                yield worker, Billing(Reader(cluster, detailed=True), cluster.partitions(self.topics.billing), worker)
            assert worker.metric("tollsplit_commit_failures_total") == 0, "a transaction failed"
            assert worker.metric("tollsplit_rebalances_total") == 1, "the worker dropped out of its group"
            worker.process.terminate()
            await worker.finish()
        finally:
            worker.kill()

    def write_as(self, shape: str) -> None:
        """The same calls as a file of another form."""
        (self.folder / f"config.{shape}").write_text(replace(self.workload, shape=shape).config())
        with (self.folder / f"cdrs.{shape}").open("wb") as file:
            file.write(FILES[shape][0])
            for lines, _ in replace(self.workload, shape=shape).blocks():
                file.write(b"\n".join([*lines, b""]))

    async def bytes_written(self, since: dict[TopicPartition, int]) -> int:
        """The size of the batches that those partitions have gained, as the broker keeps them."""
        total = 0
        async with connected(self.connection) as cluster:
            for partition, end in (await cluster.end_offsets(since, committed=False)).items():
                ((leader, _),), position = cluster.by_leader([partition]).items(), since[partition]
                while position < end:
                    (answer,) = await Fetcher(cluster, 100, 2**23).ask(leader, {partition: position})
                    at = 0
                    while at + _BATCH.size <= len(answer.content):
                        base, length, last = _BATCH.unpack_from(answer.content, at)
                        if (at := at + 12 + length) <= len(answer.content):
                            total, position = total + 12 + length, base + last + 1
        return total

    async def rate_file(self, shape: str = "jsonl") -> tuple[float, int]:
        """The seconds and the memory that `tollsplit rate` takes, start-up included. It sets `expected`."""
        command = [
            *TOLLSPLIT,
            "rate",
            "--config",
            self.folder / f"config.{shape if shape in FILES else 'toml'}",
            "--output",
            "json",
        ]
        command += ["--factors", self.folder / "factors.jsonl", *(FILES[shape][1] if shape in FILES else ())]
        with (self.folder / f"cdrs.{shape}").open("rb") as file:
            while file.read(2**24):
                pass
        began = time.time()
        running = Running([*command, self.folder / f"cdrs.{shape}"], self.folder / "splits.jsonl")
        await running.finish(SOME_REJECTED * (self.workload.shape == "bad"))
        took_s, before = time.time() - began, self.expected
        self.expected = figures(running.output.read_bytes().splitlines())
        assert before in (None, self.expected), "the same calls in another form gave other bills"
        assert sum(split[0] for split in self.expected.values()) == self.workload.calls, "calls were lost or doubled"
        by_evidence = np.sum([split[-1] for split in self.expected.values()], axis=0)
        assert by_evidence.tolist() == self.sent_ms.tolist(), "the durations by evidence aren't those generated"
        return took_s, running.peak_bytes

    def check(self, billing: Billing) -> None:
        assert figures(list(billing.last.values())) == self.expected, "the worker's splits aren't those of `rate`"
