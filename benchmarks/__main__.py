"""make bench"""

import os
import signal
import sys
import tempfile
from collections import defaultdict
from collections.abc import Awaitable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import click
import uvloop

from streams.kafka.connection import Connection
from streams.topics.names import Topics
from tollsplit.console.logs import quiet_libraries
from tollsplit.demo.local_kafka import LocalKafka

from . import age, measures, shapes
from .bench import Bench
from .report import Results, chart, figure_lines, targets
from .workload import Workload

PEERS = ("bare_read", "kafka_streams", "kafka_streams_2", "quix_streams", "textbook_faust")
FILES = tuple(f"rate_{shape}" for shape in shapes.FILES)
# Those with the narrowest targets stand next to the worker, which they are compared with.
ROUND = ("wide", "raw", "bad", "non_ascii", "batched", "release", "worker", "sip", "kafka_streams_sip", "rate", *FILES)
ROUND += ("long", "shuffled", *PEERS)
MEASURES = (*ROUND, "lookups", "recovery", "steady", "flood", "retroactive", "desk", "age")
# What each needs beside it.
NEEDS = {"worker": "release", "kafka_streams_sip": "sip", "lookups": "long"}


class Run:
    """Loads workloads, takes measures of them, and keeps the results."""

    def __init__(self, connection: Connection, folder: Path) -> None:
        self.results: Results = defaultdict(lambda: defaultdict(list))
        self._connection, self._folder = connection, folder

    async def load(self, name: str, workload: Workload, per_message: int = 1) -> Bench:
        bench = Bench(self._connection, self._folder / name, workload, Topics(f"bench-{os.getpid()}-{name}"))
        await bench.load(per_message)
        os.sync()
        # The splits to check a worker against. For the long workload it is a measure too.
        await self.take(f"{name}_rate", measures.rate(bench), keep=name == "long")
        return bench

    async def take(self, name: str, measuring: Awaitable[measures.Figures], keep: bool = True) -> None:
        figures = await measuring
        os.sync()
        for figure, value in figures.items() if keep else ():
            self.results[name][figure].append(value)
            print(f"{name}: {figure} {value:,.2f}", file=sys.stderr)


async def measure_the_month(run: Run, usual: Workload, wanted: set[str], runs: int) -> None:
    plans = {
        "batched": (usual, 500),
        "shuffled": (replace(usual, shuffled=True, repeats_percent=10), 1),
        "wide": (replace(usual, customers=usual.customers * 10), 1),
        "long": (replace(usual, calls=usual.calls * 10), 1),
        **{shape: (replace(usual, shape=shape), 1) for shape in ("sip", "bad", "non_ascii", "raw")},
    }
    main = await run.load("usual", usual)
    variants = {name: await run.load(name, *plan) for name, plan in plans.items() if name in wanted}

    def measuring(name: str) -> Awaitable[measures.Figures]:
        if name in FILES:
            return measures.rate(main, name.removeprefix("rate_"))
        if name == "kafka_streams_sip":
            return measures.kafka_streams(variants["sip"])
        return measures.worker(variants[name]) if name in variants else getattr(measures, name)(main)

    # An unmeasured run warms the broker's compiler. Then each round takes every measure, so drift hits all alike.
    await run.take("warm-up", measures.worker(main), keep=False)
    for number in range(runs):
        # The long workload is ten runs' worth by itself.
        for name in (name for name in ROUND if name in wanted and not (number and name == "long")):
            await run.take(name, measuring(name))
    # These add messages to the topics, so they come after all that reads them.
    if "lookups" in wanted:
        await run.take("lookups", measures.lookups(variants["long"]))
    for bench in variants.values():
        await bench.clear()
    for _ in range(runs * ("recovery" in wanted)):
        await run.take("recovery", measures.recovery(main))
    for _ in range(runs * ("steady" in wanted)):
        await run.take("steady_release", measures.steady(main, measures.released_program(main)))
        await run.take("steady", measures.steady(main))
    for per_second in (100, 10) * ("steady" in wanted):
        await run.take(f"steady_{per_second}", measures.steady(main, per_second=per_second))
    await main.clear()


async def measure(connection: Connection, folder: Path, usual: Workload, wanted: set[str], runs: int) -> Results:
    run = Run(connection, folder)
    if wanted & {*ROUND, "recovery", "steady"}:
        await measure_the_month(run, usual, wanted, runs)
    if "flood" in wanted:
        flood = await run.load("flood", replace(usual, calls=usual.calls // 20, shape="flood"))
        await run.take("flood", measures.worker(flood))
        await flood.clear()
    if "retroactive" in wanted:
        # Enough calls that each split has some that a PVU covers.
        year = await run.load("year", replace(usual, months=12, even=True, calls=usual.splits * 12 * 20))
        await run.take("year", measures.worker(year), keep=False)
        for _ in range(runs):
            await run.take("retroactive", measures.retroactive(year))
        await year.clear()
    if "desk" in wanted:
        # Twenty calls a split, which is 100,000 splits for the default number of CDRs.
        desk = await run.load("desk", replace(usual, customers=-(-usual.calls // 2_400), even=True))
        await run.take("desk", measures.worker(desk), keep=False)
        for command in ("statement", "audit"):
            await run.take(f"{command}_release", measures.report(desk, command, measures.released_program(desk)))
            for _ in range(runs):
                await run.take(command, measures.report(desk, command))
        await desk.clear()
    return dict(run.results)


@click.command()
@click.option("--cdrs", default=2_000_000, show_default=True, help="The targets are set for the default.")
@click.option("--runs", default=3, show_default=True)
@click.option("--only", multiple=True, type=click.Choice(MEASURES), help="Repeatable. Some bring another with them.")
@click.option("--broker", help="A Kafka to use instead of a local one.")
@click.option("--chart", "chart_file", type=click.Path(path_type=Path), help="Write an SVG chart here.")
def main(cdrs: int, runs: int, only: tuple[str, ...], broker: str | None, chart_file: Path | None) -> None:
    """Measure tollsplit and its peers. Exits 1 if a target is missed."""
    quiet_libraries()
    # As Ctrl-C does, it stops the broker and the contender too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tollsplit-bench-")))
        wanted = set(only or MEASURES) | {NEEDS[name] for name in only if name in NEEDS}
        results: Results = {}
        # First, since it measures this process's own memory.
        if "age" in wanted:
            months = list(age.months(folder / "age", commits_a_day=40))
            results["age, last month"] = {name: [value] for name, value in months[-1]._asdict().items()}
            results["age"] = {name: [ratio] for name, ratio in age.growth(months).items()}
        if wanted != {"age"}:
            settings = {"log.segment.delete.delay.ms": 1000}
            kafka = LocalKafka(folder / "kafka", settings=settings, java_options=["-Xmx1g"])
            connection = Connection(broker or stack.enter_context(kafka).address)
            results |= uvloop.run(measure(connection, folder, Workload(cdrs), wanted, runs))
    print(
        f"\n{cdrs:,} CDRs, {os.cpu_count()} cores. Median of {runs} (least to most):",
        *figure_lines(results),
        "",
        sep="\n",
    )
    verdicts = list(targets(results))
    for wording, reached, met in verdicts:
        print(f"{wording:<62}{reached:>10}  {'met' if met else 'MISSED'}")
    if chart_file:
        chart_file.write_text(chart(results))
    sys.exit(not all(met for _, _, met in verdicts))


main()
