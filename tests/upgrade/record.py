"""python -m tests.upgrade.record FILE: runs the release through tests/upgrade/history.py, and saves what it stored."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.release import export_release, launcher_of
from tests.support.kafka import Rig, wait_for
from tollsplit.console.logs import quiet_libraries
from tollsplit.demo.local_kafka import LocalKafka

from . import history, sample

_NEVER_COMMIT = """
from streams.ledger_stage import LedgerStage
async def skip(*_): pass
LedgerStage.commit = LedgerStage._archive = skip
"""


def play(rig, release):
    """Returns the data folder."""

    def send(cdrs, factors):
        rig.send("cdrs", cdrs)
        rig.send("factors", factors)

    def is_metered(cluster):
        return _is_committed(cluster, rig.topics)

    worker = rig.worker(launcher=launcher_of(release)).wait_until_ready()
    send(history.BILLED_CALLS + history.REJECTED_CALLS, history.OPENING_FACTORS)
    wait_for(rig.is_drained)
    replay = [sys.executable, *launcher_of(release), "rejects", "replay", "--reason", "no_tariff", *rig.arguments]
    subprocess.run(replay, check=True)
    send([], [history.CLOSE])
    wait_for(lambda: "Archived" in worker.log and rig.is_drained())
    send(history.LATE_CALLS, history.AUDITS)
    wait_for(rig.is_drained)
    assert worker.stop() == 0

    worker = rig.worker(launcher=launcher_of(release, _NEVER_COMMIT)).wait_until_ready()
    send(history.JOURNALLED_CALLS, [*history.JOURNALLED_FACTORS, history.JOURNALLED_CLOSE])
    wait_for(lambda: rig.ask(is_metered))
    assert worker.stop() == 0
    send(history.UNREAD_CALLS, [])
    return worker.data_dir


async def _is_committed(cluster, topics):
    partitions = cluster.partitions(topics.cdrs) + cluster.partitions(topics.factors)
    ends = await cluster.end_offsets(partitions, committed=False)
    committed = await cluster.group_offsets(topics.prefix, partitions)
    return all(committed.get(partition, 0) == end for partition, end in ends.items())


def main(archive):
    quiet_libraries()
    with (
        tempfile.TemporaryDirectory(prefix="tollsplit-sample-") as folder,
        LocalKafka(Path(folder, "kafka")) as kafka,
        Rig(kafka.address, Path(folder), history.CONFIG) as rig,
    ):
        sample.save(rig, play(rig, export_release(Path(folder, "release"))), archive)


if __name__ == "__main__":
    main(sys.argv[1])
