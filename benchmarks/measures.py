"""Each measure takes a loaded Bench, and gives the figures of one run."""

import asyncio
import csv
import random
import sys
import time
from collections import defaultdict, deque
from dataclasses import replace
from itertools import islice
from pathlib import Path
from shutil import rmtree

import numpy as np
import orjson
import xxhash
from aiokafka import TopicPartition

from streams.kafka.cluster import connected
from streams.kafka.writer import writing
from tollsplit.demo.local_kafka import class_path

from .bench import PARTITIONS, TOLLSPLIT, Bench, Running
from .release import export_release, launcher_of
from .workload import STATES

Figures = dict[str, float]

PEERS = Path(__file__).with_name("peers")
MB = 10**6


async def worker(bench: Bench, program: tuple[str, ...] = TOLLSPLIT) -> Figures:
    """From its first fetch until a read_committed reader has the last call."""
    await bench.rewind()
    await bench.warm()
    async with bench.worker(program) as (running, billing):
        began = await running.ready_at()
        took_s = await billing.until(lambda: billing.total_calls >= bench.workload.calls) - began
        cpu_s = running.metric("process_cpu_seconds_total")
        # Repeats may still be on their way, and must change nothing.
        await billing.until(lambda: running.metric("tollsplit_cdrs_total") >= bench.workload.records)
        await billing.listen()
        bench.check(billing)
    millions = bench.workload.calls / 10**6
    return {
        "cdrs_per_s": bench.workload.records / took_s,
        "peak_mb": running.peak_bytes / MB,
        "cpu_s_per_million": cpu_s / millions,
        "store_mb_per_million": sum(file.stat().st_size for file in bench.data_dir.rglob("*")) / MB / millions,
    }


def released_program(bench: Bench) -> tuple[str, ...]:
    source = bench.folder / "release"
    if not source.exists():
        export_release(source)
    return sys.executable, *launcher_of(source)


async def release(bench: Bench) -> Figures:
    """The released commit's worker, measured as today's is."""
    return await worker(bench, released_program(bench))


async def lookups(bench: Bench, count: int = 500_000) -> Figures:
    """After `worker`: repeats of calls from all over its store, in no order."""
    step = max(1, bench.workload.calls // count)
    with (bench.folder / "cdrs.jsonl").open("rb") as file:
        again = [(None, line.rstrip()) for line in islice(file, 0, None, step)]
    random.Random(1).shuffle(again)
    async with writing(bench.connection) as writer:
        await writer.write({TopicPartition(bench.topics.cdrs, n): again[n::PARTITIONS] for n in range(PARTITIONS)})
    async with bench.worker() as (running, _):
        began = await running.ready_at()
        while running.metric("tollsplit_cdrs_total") < len(again):
            await asyncio.sleep(0.1)
        took_s = time.time() - began
        assert running.metric("tollsplit_splits_emitted_total") == 0, "a repeat was billed"
    return {"cdrs_per_s": len(again) / took_s, "peak_mb": running.peak_bytes / MB}


async def report(bench: Bench, command: str, program: tuple[str, ...] = TOLLSPLIT) -> Figures:
    """After `worker`: a desk command on the period that holds all the splits, with its start-up."""
    options = ["--broker", bench.connection.broker, "--prefix", bench.topics.prefix, "--period", "2026-03"]
    options += ["--config", bench.folder / "config.toml", "--output", "csv"]
    began, running = time.time(), Running([*program, command, *options], bench.folder / f"{command}.csv")
    await running.finish()
    took_s, first = time.time() - began, bench.folder / f"{command}-first.csv"
    if not first.exists():
        first.write_bytes(running.output.read_bytes())
    released, said = (list(csv.reader(path.read_text().splitlines())) for path in (first, running.output))
    # The release's audit looks at no days, and lacks their columns.
    said = [row[: len(released[0])] for row in said if "shortfall" not in row]
    assert said == released, f"{command} doesn't say what the release's does"
    return {"seconds": took_s, "peak_mb": running.peak_bytes / MB}


async def recovery(bench: Bench) -> Figures:
    """After `worker`: from the assignment until it is ready, with an empty folder."""
    rmtree(bench.data_dir)
    async with bench.worker() as (running, _):
        took_s = running.metric("tollsplit_recovery_duration_seconds")
        # The rebuilt store must know the first calls as repeats.
        with (bench.folder / "cdrs.jsonl").open("rb") as file:
            again = [(None, line) for line in file.readlines(200_000)]
        async with writing(bench.connection) as writer:
            await writer.write({TopicPartition(bench.topics.cdrs, 0): again})
        while running.metric("tollsplit_cdrs_total") < len(again):
            await asyncio.sleep(0.1)
        assert running.metric("tollsplit_splits_emitted_total") == 0, "a rebuilt worker billed a repeat"
    return {"cdrs_per_s": bench.workload.calls / took_s}


async def rate(bench: Bench, shape: str = "jsonl") -> Figures:
    if not (bench.folder / f"cdrs.{shape}").exists():
        bench.write_as(shape)
    took_s, peak_bytes = await bench.rate_file(shape)
    return {"cdrs_per_s": bench.workload.records / took_s, "peak_mb": peak_bytes / MB}


async def steady(
    bench: Bench, program: tuple[str, ...] = TOLLSPLIT, seconds: int = 30, per_second: int = 1_000
) -> Figures:
    """A worker that has rated the month, and then gets new calls at an even pace: its waits, its CPU and its bytes."""
    calls = replace(bench.workload, calls=seconds * per_second, seed=time.time_ns())
    cdrs = [cdr for block, _ in calls.blocks() for cdr in block]
    waiting: dict[bytes, deque[float]] = defaultdict(deque)
    waits_s = []

    async def publish() -> None:
        async with writing(bench.connection) as writer:
            began, step = time.time(), max(1, per_second // 100)
            for first in range(0, len(cdrs), step):
                # Timed from when it was due, so that a slow publish counts against us.
                due = began + first / per_second
                await asyncio.sleep(due - time.time())
                outgoing = defaultdict(list)
                for cdr in cdrs[first : first + step]:
                    record = orjson.loads(cdr)
                    key = f"{record['customer']}|{record['switch'][:2]}|2026-03|{record['end_office']}".encode()
                    waiting[key].append(due)
                    # One partition for each split keeps its calls in order, so its count tells which are billed.
                    outgoing[TopicPartition(bench.topics.cdrs, xxhash.xxh32_intdigest(key) % PARTITIONS)].append(
                        (None, cdr)
                    )
                await writer.write(outgoing)

    await bench.rewind()
    async with bench.worker(program) as (running, billing), connected(bench.connection) as cluster:
        await billing.until(lambda: billing.total_calls >= bench.workload.calls + bench.later_calls)
        bench.later_calls += len(cdrs)
        names = bench.topics.settings.keys() - {bench.topics.cdrs, bench.topics.journal}
        ends = await cluster.end_offsets([each for name in names for each in cluster.partitions(name)], committed=False)
        counted, began, cpu_s = dict(billing.calls), time.time(), running.metric("process_cpu_seconds_total")
        publishing = asyncio.create_task(publish())
        while len(waits_s) < len(cdrs):
            if publishing.done():
                publishing.result()
            for key in await billing.listen():
                waits_s += [
                    time.time() - waiting[key].popleft() for _ in range(billing.calls[key] - counted.get(key, 0))
                ]
                counted[key] = billing.calls[key]
        await publishing
        cores = (running.metric("process_cpu_seconds_total") - cpu_s) / (time.time() - began)
    return {
        "p50_s": float(np.percentile(waits_s, 50)),
        "p99_s": float(np.percentile(waits_s, 99)),
        "cores": cores,
        "bytes_per_cdr": await bench.bytes_written(ends) / len(cdrs),
    }


async def retroactive(bench: Bench) -> Figures:
    """After `worker`: from a company PVU for each state until every split has its new revision."""
    async with bench.worker() as (_, billing):
        while await billing.listen():
            pass
        assert len(billing.last) == bench.workload.splits
        before, serial = billing.messages, billing.messages // bench.workload.splits
        audit = {"factor": "pvu_company", "kind": "correction", "effective": "2025-03-01", "received": "2026-04-01"}
        audit |= {"id": f"audit-{serial:03d}", "percent": 11 + serial}
        began = time.time()
        async with writing(bench.connection) as writer:
            events = [(None, orjson.dumps(audit | {"state": state})) for state in STATES]
            await writer.write({TopicPartition(bench.topics.factors, 0): events})
        ended = await billing.until(lambda: billing.messages - before >= bench.workload.splits)
        assert all(str(audit["id"]).encode() in message for message in billing.last.values())
    return {"seconds": ended - began}


async def _peer(bench: Bench, command: list[object], calls: int) -> Figures:
    """A peer prints its seconds from the first record to the last, and how many calls it put in windows."""
    state = bench.folder / "peer"
    await bench.warm()
    running = Running([*command, bench.connection.broker, bench.topics.cdrs, calls, state], bench.folder / "peer.out")
    await running.finish()
    took_s, counted = running.output.read_text().split()[-2:]
    assert int(counted) == calls, f"the peer counted {counted} of {calls} calls"
    rmtree(state, ignore_errors=True)
    async with connected(bench.connection) as cluster:
        left = [topic for topic in cluster.client.cluster.topics() if "peer-" in topic]
    await bench.delete(left)
    return {"cdrs_per_s": calls / float(took_s), "peak_mb": running.peak_bytes / MB}


async def bare_read(bench: Bench) -> Figures:
    return await _peer(bench, [sys.executable, PEERS / "bare_read.py"], bench.workload.calls)


async def kafka_streams(bench: Bench, threads: int = 1) -> Figures:
    command = ["java", "-Xms1g", "-Xmx1g", "-XX:+UseParallelGC", f"-Dpeer.num.stream.threads={threads}"]
    return await _peer(bench, [*command, "-cp", class_path(), PEERS / "Windows.java"], bench.workload.calls)


async def kafka_streams_2(bench: Bench) -> Figures:
    return await kafka_streams(bench, threads=2)


async def quix_streams(bench: Bench) -> Figures:
    return await _peer(bench, [sys.executable, PEERS / "quix.py"], bench.workload.calls // 20)


async def textbook_faust(bench: Bench) -> Figures:
    return await _peer(bench, [sys.executable, PEERS / "textbook_faust.py"], bench.workload.calls // 80)
