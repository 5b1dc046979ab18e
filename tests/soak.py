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
from itertools import chain, islice
from pathlib import Path

import click

from benchmarks.workload import Workload
from tests.support.crashing import KILLS, UNDO_KILLS, UNKNOWN_OUTCOMES
from tests.support.kafka import Rig, tollsplit, wait_for
from tests.support.records import encode, figures, key_of, write_jsonl
from tollsplit.console.logs import quiet_libraries
from tollsplit.demo.local_kafka import LocalKafka

FAULTS = (
    *KILLS,
    *UNKNOWN_OUTCOMES,
    *("kill", "terminate", "freeze", "wipe", "stale", "corrupt") * 2,
    *("join", "leave") * 2,
    "broker",
    *UNDO_KILLS,
    "undo",
)
NAMES = "abc"


class Soak:
    def __init__(self, rig, kafka, workload, seed):
        self.rig, self.kafka = rig, kafka
        self.draw = random.Random(seed)
        self.cdrs = chain.from_iterable(block for block, _ in workload.blocks())
        self.files = {kind: (rig.folder / f"{kind}.jsonl").open("wb") for kind in ("cdrs", "factors")}
        self.recent, self.records, self.customers = [], 0, workload.customers
        self.workers, self.audits, self.decisions_due = {}, {}, 0

    def send(self, kind, records):
        self.files[kind].write(b"".join(record + b"\n" for record in records))
        step = 200 if kind == "cdrs" else 1
        self.decisions_due += len(records) * (kind == "factors")
        self.rig.send(kind, [b"\n".join(records[at : at + step]) for at in range(0, len(records), step)])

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
        self.workers[name] = self.rig.worker(name, "--session-timeout", 4, launcher=launcher, env=env)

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
            time.sleep(8)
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
            assert self.workers[name].exit_status() == -signal.SIGKILL
            self.start(name)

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
    while len(plan) < count:
        for fault in draw.sample(FAULTS, len(FAULTS)):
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
@click.option("--faults", default=64, show_default=True)
@click.option("--cdrs", default=2_000_000, show_default=True)
def main(seed, faults, cdrs):
    quiet_libraries()
    print(f"Seed {seed}", flush=True)
    began, workload = time.monotonic(), Workload(cdrs, customers=20, offices=3, seed=seed)
    with (
        tempfile.TemporaryDirectory(prefix="tollsplit-soak-") as folder,
        LocalKafka(Path(folder) / "kafka") as kafka,
        Rig(kafka.address, Path(folder), workload.config(), partitions=8) as rig,
    ):
        soak, plan = Soak(rig, kafka, workload, seed), schedule(seed, faults)
        soak.send("factors", [encode(event) for event in workload.factors()])
        soak.start("a")
        soak.start("b")
        for number, (fault, name) in enumerate(plan, 1):
            soak.wait_until_settled()
            print(f"{number:3} {fault} (worker {name})", flush=True)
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
        for worker in rig.workers:
            worker.kill()
        rig.workers.clear()
    calls = sum(split["calls"] for split in expected)
    billed = sum(message["change"]["calls"] for message in billing)
    print(
        f"seed={seed} faults={len(plan)} records={soak.records} calls={calls} billed={billed} "
        f"lost={max(0, calls - billed)} doubled={max(0, billed - calls)} splits={len(expected)} "
        f"revisions={len(billing)} seconds={time.monotonic() - began:.0f}"
    )


if __name__ == "__main__":
    sys.exit(main())
