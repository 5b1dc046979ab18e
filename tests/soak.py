"""make soak: seeded faults on real workers and a real broker under traffic. Billing must equal `tollsplit rate`."""

import json
import random
import re
import shutil
import signal
import sys
import tempfile
import time
from collections import defaultdict
from functools import partial
from itertools import chain, islice, pairwise
from pathlib import Path

import click

from benchmarks.workload import Workload
from models.ledger.tables import TABLES
from streams.kafka.cluster import Cluster
from streams.kafka.reader import Reader
from tests.support.crashing import KILLS, UNDO_KILLS, UNKNOWN_OUTCOMES
from tests.support.kafka import Rig, tollsplit, wait_for
from tests.support.records import encode, figures, key_of, write_jsonl
from tests.support.serving import relayed
from tollsplit.console.logs import quiet_libraries
from tollsplit.demo.local_kafka import LocalKafka

FAULTS = (
    *KILLS,
    *UNKNOWN_OUTCOMES,
    *("kill", "terminate", "freeze", "wipe", "stale", "corrupt") * 2,
    *("join", "leave") * 2,
    *("broker", "slow link", "cut link", "new configuration"),
)
# Each reads the whole CDR topic, so they come only in the first and third rounds of the faults.
RARE_FAULTS = (*UNDO_KILLS, "undo", "backup and restore")
NAMES = "abc"
# LocalKafka's own are for quick tests. Only its replication factors must stay, since there is one broker.
KAFKAS_DEFAULTS = {
    "auto.create.topics.enable": "true",
    "group.initial.rebalance.delay.ms": 3_000,
    "group.min.session.timeout.ms": 6_000,
    "offsets.topic.num.partitions": 50,
    "transaction.state.log.num.partitions": 50,
    "log.cleaner.dedupe.buffer.size": 2**27,
    "log.index.size.max.bytes": 10 * 2**20,
}
SESSION_S = 6
UNDO_PATIENCE_S = 900


class Soak:
    def __init__(self, rig, kafka, relay, workload, seed):
        self.rig, self.kafka, self.relay, self.config = rig, kafka, relay, workload.config()
        self.sent = []
        self.draw = random.Random(seed)
        self.cdrs = chain.from_iterable(block for block, _ in workload.blocks())
        self.files = {kind: (rig.folder / f"{kind}.jsonl").open("wb") for kind in ("cdrs", "factors")}
        self.recent, self.records, self.customers = [], 0, workload.customers
        self.workers, self.audits, self.decisions_due = {}, {}, 0

    def send(self, kind, records):
        self.files[kind].write(b"".join(record + b"\n" for record in records))
        step = 200 if kind == "cdrs" else 1
        self.decisions_due += len(records) * (kind == "factors")
        self.sent = [
            *self.sent[-1:],
            (kind, [b"\n".join(records[at : at + step]) for at in range(0, len(records), step)]),
        ]
        self.rig.send(*self.sent[-1])

    def send_traffic(self, count):
        """New calls, with repeats, corrections and voids of earlier ones, a retroactive factor, and a change to one."""
        fresh = list(islice(self.cdrs, count))
        again = self.draw.sample(self.recent, min(len(self.recent), count // 10))
        endings = [b"}"] * 8 + [b',"version":1,"seconds":7}', b',"void":true}']
        self.recent = self.recent[-50_000:] + self.draw.sample(fresh, len(fresh) // 10)
        self.send("cdrs", fresh + [cdr[:-1] + self.draw.choice(endings) for cdr in again])
        self.records += len(fresh) + len(again)
        audit = {"id": f"audit-{self.records:09d}", "kind": "correction", "received": "2026-04-01"}
        audit |= {"state": self.draw.choice(["NY", "OH", "IL"]), "percent": self.draw.randrange(1, 99)}
        audit |= {"effective": f"2026-03-{self.draw.randrange(1, 29):02d}", "factor": "pvu_company"}
        if self.draw.random() < 0.7:
            audit |= {"factor": "pvu_customer", "customer": 100 + self.draw.randrange(self.customers)}
        events = [audit]
        if self.audits and self.draw.random() < 0.5:
            earlier = self.audits[self.draw.choice(list(self.audits))]
            amended = {"version": earlier.get("version", 0) + 1, "percent": self.draw.randrange(1, 99), "void": False}
            events.append(earlier | (amended if earlier.get("void") or self.draw.random() < 0.5 else {"void": True}))
        self.audits |= {event["id"]: event for event in events}
        self.send("factors", list(map(encode, events)))

    def load_and_undo(self):
        """A file of corrections, voids and calls of its own, which `tollsplit rate` is never shown."""
        endings = [b',"version":9,"seconds":1}', b',"version":9,"void":true}', b',"switch":"ITS-OWN"}', b"}"]
        wrong = [
            cdr[:-1] + self.draw.choice(endings) for cdr in self.draw.sample(self.recent, min(len(self.recent), 2_000))
        ]
        done = self.rig.tollsplit("publish", "cdrs", write_jsonl(self.rig.folder / "wrong.jsonl", wrong))
        assert done.returncode == 0, done.stderr
        self.rig.send("factors", [{"undo": self.rig.messages("loads")[-1]["id"]}])
        self.decisions_due += 1

    def start(self, name):
        launcher, env = ("-m", "tests.support.crashing"), {"FAULT_FILE": str(self.rig.folder / f"fault-{name}")}
        options = "--session-timeout", SESSION_S, "--broker", self.relay.address
        self.workers[name] = self.rig.worker(name, *options, launcher=launcher, env=env)

    def compact_often(self):
        """Kafka compacts only segments that have ended, and ours would last for a day."""
        for table in TABLES:
            settings = {"segment.ms": "20000", "min.cleanable.dirty.ratio": "0.1"}
            assert not self.rig.ask(partial(Cluster.alter, topic=self.rig.topics.changelog(table), settings=settings))

    def compacted_share(self):
        """Of the offsets of the changelog of call ids, the share that no longer has a record."""

        async def counting(cluster):
            topic = self.rig.topics.changelog("calls")
            offsets = [each.offsets async for each in Reader(cluster, detailed=True).read_topic(topic)]
            spans = [(a, b) for found in offsets for a, b in pairwise(found)]
            # A commit marker takes one offset, so a longer gap is compaction's, or an aborted commit's.
            return sum(b - a - 1 for a, b in spans if b - a > 2) / sum(b - a for a, b in spans)

        return self.rig.ask(counting)

    def wait_until_settled(self):
        def owned(stage):
            return [worker.metric("tollsplit_partitions_owned", stage=stage) for worker in self.workers.values()]

        def settled():
            shared = all(sum(each) == self.rig.partitions and min(each) for each in map(owned, ("meter", "ledger")))
            return all(worker.is_ready() for worker in self.workers.values()) and shared

        wait_for(settled, "the workers to share the partitions")

    def inflict(self, fault, name, count):
        if fault in (*UNDO_KILLS, "undo"):
            return self.undo_under(fault, count)
        if fault == "backup and restore":
            return self.move(count)
        if fault in ("slow link", "cut link"):
            return self.spoil_link(fault, count)
        if fault == "new configuration":
            return self.reconfigure(count)
        worker = self.workers[name]
        if fault in (*KILLS, *UNKNOWN_OUTCOMES):
            trigger = self.rig.folder / f"fault-{name}"
            trigger.write_text(fault)
            self.send_traffic(count)
            wait_for(lambda: not trigger.exists(), f"the worker to reach '{fault}'")
            if fault in KILLS:
                assert worker.exit_status() == -signal.SIGKILL
                self.start(name)
            return
        self.send_traffic(count // 2)
        if fault == "broker":
            self.kafka.nodes[0].kill()
            self.kafka.nodes[0].start()
            self.kafka.wait_until_up()
        elif fault == "freeze":
            worker.signal(signal.SIGSTOP)
            # The length of the fault: twice its session.
            time.sleep(2 * SESSION_S)
            worker.signal(signal.SIGCONT)
        elif fault == "join":
            self.start(next(other for other in NAMES if other not in self.workers))
        elif fault in ("terminate", "leave"):
            assert self.workers.pop(name).stop() == 0
        else:
            worker.kill()
            self.damage(fault, self.workers.pop(name).data_dir)
        if name not in self.workers and fault != "leave":
            self.start(name)
        self.send_traffic(count - count // 2)

    def spoil_link(self, fault, count):
        self.relay.bytes_a_second, self.relay.is_cut = 1_000_000, fault == "cut link"
        self.send_traffic(count)
        # The length of the fault: more than a request's timeout.
        time.sleep(15)
        self.relay.bytes_a_second, self.relay.is_cut = None, False

    def reconfigure(self, count):
        """A rolling restart to another rate, and to another bill day for a customer that has no calls."""
        rates = list(re.finditer(r'(?<=intrastate = ")[0-9.]+', self.config))
        rate, bill_day = self.draw.choice(rates), f"[customers.9999]\nbill_day = {self.draw.randrange(1, 29)}\n"
        self.config = f"{self.config[: rate.start()]}0.0{self.draw.randrange(1000, 9999)}{self.config[rate.end() :]}"
        self.rig.config_file.write_text(f"{self.config}\n{bill_day}")
        for name in list(self.workers):
            assert self.workers[name].stop() == 0
            self.start(name)
            self.send_traffic(-(-count // len(self.workers)))
            self.wait_until_settled()

    def move(self, count):
        """To a new prefix with another number of partitions, from a backup that lacks the last traffic."""
        rig, backup = self.rig, self.rig.folder / "backup"
        self.send_traffic(count // 2)
        done = rig.tollsplit("backup", backup)
        assert done.returncode == 0, done.stderr
        self.send_traffic(count - count // 2)
        rig.remove_topics()
        for folder in filter(Path.is_dir, rig.folder.glob("worker-*")):
            shutil.rmtree(folder)
        rig.move_to_new_prefix(self.draw.choice([number for number in (5, 8, 11) if number != rig.partitions]))
        done = rig.tollsplit("restore", backup, "--partitions", rig.partitions)
        assert done.returncode == 0, done.stderr
        shutil.rmtree(backup)
        self.compact_often()
        for name in self.workers:
            self.start(name)
        for kind, messages in self.sent:
            rig.send(kind, messages)

    def undo_under(self, fault, count):
        self.send_traffic(count // 2)
        (name,) = [
            name for name, each in self.workers.items() if each.metric("tollsplit_partitions_owned", stage="factors")
        ]
        if fault in UNDO_KILLS:
            (self.rig.folder / f"fault-{name}").write_text(fault)
        self.load_and_undo()
        self.send_traffic(count - count // 2)
        if fault in UNDO_KILLS:
            assert self.workers[name].process.wait(UNDO_PATIENCE_S) == -signal.SIGKILL
            self.start(name)
        # An undo starts over at each fault, and would keep all later factors and closes from meeting any.
        load = self.rig.messages("loads")[-1]["id"]
        wait_for(
            lambda: load in [each.get("undo") for each in self.rig.messages("decisions")], "the undo", UNDO_PATIENCE_S
        )

    def damage(self, fault, folder):
        backup = folder.with_name(f"{folder.name}-backup")
        if fault == "wipe":
            shutil.rmtree(folder)
        elif fault == "corrupt":
            for file in sorted(folder.glob("partition-*/*.sst"))[::2] + sorted(folder.glob("partition-*/CURRENT"))[:1]:
                with file.open("r+b") as damaged:
                    damaged.seek(file.stat().st_size // 3)
                    damaged.write(b"damage" * 20)
        elif fault == "stale" and backup.exists():
            shutil.rmtree(folder)
            shutil.copytree(backup, folder)
        elif not backup.exists():
            shutil.copytree(folder, backup)


def schedule(seed, count):
    """Every kind of fault in turn, in a seeded order, each with its victim."""
    draw, alive, plan = random.Random(seed), ["a", "b"], []
    for number in range(-(-count // len(FAULTS))):
        kinds = FAULTS + RARE_FAULTS * (number in (0, 2))
        for fault in draw.sample(kinds, len(kinds)):
            if fault in ("join", "leave"):
                fault = {1: "join", len(NAMES): "leave"}.get(len(alive), fault)
            plan.append((fault, name := draw.choice(alive)))
            if fault == "leave":
                alive.remove(name)
            elif fault == "join":
                alive.append(next(other for other in NAMES if other not in alive))
    return plan[:count]


@click.command()
@click.option("--seed", type=int, default=lambda: random.randrange(10**6), help="Replays a schedule.")
@click.option("--faults", type=click.IntRange(8), default=200, show_default=True)
@click.option("--cdrs", default=10_000_000, show_default=True)
def main(seed, faults, cdrs):
    quiet_libraries()
    print(f"Seed {seed}", flush=True)
    began, workload = time.monotonic(), Workload(cdrs, customers=20, offices=3, seed=seed)
    with (
        tempfile.TemporaryDirectory(prefix="tollsplit-soak-") as folder,
        LocalKafka(Path(folder) / "kafka", settings=KAFKAS_DEFAULTS, java_options=["-Xmx1g"]) as kafka,
        Rig(kafka.address, Path(folder), workload.config(), partitions=8) as rig,
        relayed(rig) as relay,
    ):
        soak, plan = Soak(rig, kafka, relay, workload, seed), schedule(seed, faults)
        soak.send("factors", [encode(event) for event in workload.factors()])
        soak.start("a")
        soak.start("b")
        soak.wait_until_settled()
        soak.compact_often()
        for number, (fault, name) in enumerate(plan, 1):
            soak.wait_until_settled()
            print(f"{number:3} {time.monotonic() - began:5.0f} s  {fault} (worker {name})", flush=True)
            soak.inflict(fault, name, -(-cdrs // faults))
            if order := {faults * 4 // 8: "close", faults * 5 // 8: "reopen", faults * 6 // 8: "close"}.get(number):
                soak.send("factors", [encode({order: "2026-03"})])
        for file in soak.files.values():
            file.close()
        arguments = ["--config", rig.config_file, "--factors", soak.files["factors"].name, "--output", "json"]
        expected = [
            json.loads(line) for line in tollsplit("rate", *arguments, soak.files["cdrs"].name).stdout.splitlines()
        ]
        rig.assert_bills(expected)
        billing = rig.messages("billing")
        statuses = defaultdict(str)
        for message in billing:
            statuses[key_of(message)] += message["status"][0]
        # Running, final, adjusted, running again and final again. Some splits began after the first close.
        assert all(re.fullmatch("(r+f)?a*r+fa*|a+", statuses[key]) for key in figures(expected)), statuses
        assert len(rig.messages("decisions")) == soak.decisions_due, "each event has exactly one decision"
        compacted = soak.compacted_share()
        assert compacted > 0, "compaction has run"
        for worker in rig.workers:
            worker.kill()
        rig.workers.clear()
    calls = sum(split["calls"] for split in expected)
    billed = sum(message["change"]["calls"] for message in billing)
    print(
        f"seed={seed} faults={len(plan)} records={soak.records} calls={calls} billed={billed} "
        f"lost={max(0, calls - billed)} doubled={max(0, billed - calls)} splits={len(expected)} "
        f"revisions={len(billing)} compacted={compacted:.0%} seconds={time.monotonic() - began:.0f}"
    )


if __name__ == "__main__":
    sys.exit(main())
