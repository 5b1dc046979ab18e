"""make bench"""

import os
import signal
import sys
import tempfile
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import click
import uvloop

from streams.kafka.connection import Connection
from streams.topics.names import Topics
from tollsplit.console.logs import quiet_libraries
from tollsplit.demo.local_kafka import LocalKafka

from . import age, measures
from .bench import Bench
from .report import Results, chart, figure_lines, targets
from .workload import Workload

PEERS = ("bare_read", "kafka_streams", "kafka_streams_2", "quix_streams", "textbook_faust")
# Those with the narrowest targets stand next to the worker, which they are compared with.
ROUND = ("wide", "batched", "release", "worker", "rate", "long", "shuffled", *PEERS)
MEASURES = (*ROUND, "recovery", "latency", "retroactive", "age")


async def measure(connection: Connection, folder: Path, usual: Workload, wanted: set[str], runs: int) -> Results:
    results: Results = defaultdict(lambda: defaultdict(list))

    async def load(name: str, workload: Workload, per_message: int = 1) -> Bench:
        bench = Bench(connection, folder / name, workload, Topics(f"bench-{os.getpid()}-{name}"))
        await bench.load(per_message)
        os.sync()
        # The splits to check a worker against. For the long workload it is a measure too.
        await take(f"{name}_rate", measures.rate, bench, keep=name == "long")
        return bench

    async def take(name: str, how, bench: Bench, keep: bool = True) -> None:
        figures = await how(bench)
        os.sync()
        for figure, value in figures.items() if keep else ():
            results[name][figure].append(value)
            print(f"{name}: {figure} {value:,.2f}", file=sys.stderr)

    plans = {
        "batched": (usual, 500),
        "shuffled": (replace(usual, shuffled=True, repeats_percent=10), 1),
        "wide": (replace(usual, customers=usual.customers * 10), 1),
        "long": (replace(usual, calls=usual.calls * 10), 1),
    }
    main = await load("usual", usual)
    variants = {name: await load(name, *plan) for name, plan in plans.items() if name in wanted}
    # An unmeasured run warms the broker's compiler. Then each round takes every measure, so drift hits all alike.
    await take("warm-up", measures.worker, main, keep=False)
    for _ in range(runs):
        for name in (name for name in ROUND if name in wanted):
            if name in variants:
                await take(name, measures.worker, variants[name])
            else:
                await take(name, getattr(measures, name), main)
    # These add messages to the topic, so they come after all that reads it.
    for name in ("recovery", "latency"):
        for _ in range(runs * (name in wanted)):
            await take(name, getattr(measures, name), main)
    for bench in (main, *variants.values()):
        await bench.clear()

    if "retroactive" in wanted:
        # Enough calls that each split has some that a PVU covers.
        year = await load("year", replace(usual, months=12, calls=usual.splits * 12 * 20))
        await take("year", measures.worker, year, keep=False)
        for _ in range(runs):
            await take("retroactive", measures.retroactive, year)
        await year.clear()
    return dict(results)


@click.command()
@click.option("--cdrs", default=2_000_000, show_default=True, help="The targets are set for the default.")
@click.option("--runs", default=3, show_default=True)
@click.option("--only", multiple=True, type=click.Choice(MEASURES), help="Repeatable. worker brings release with it.")
@click.option("--broker", help="A Kafka to use instead of a local one.")
@click.option("--chart", "chart_file", type=click.Path(path_type=Path), help="Write an SVG chart here.")
def main(cdrs: int, runs: int, only: tuple[str, ...], broker: str | None, chart_file: Path | None) -> None:
    """Measure tollsplit and its peers. Exits 1 if a target is missed."""
    quiet_libraries()
    # As Ctrl-C does, it stops the broker and the contender too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tollsplit-bench-")))
        wanted = set(only or MEASURES) | ({"release"} if "worker" in only else set())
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
        print(f"{wording:<52}{reached:>10}  {'met' if met else 'MISSED'}")
    if chart_file:
        chart_file.write_text(chart(results))
    sys.exit(not all(met for _, _, met in verdicts))


main()
