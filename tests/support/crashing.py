"""Runs tollsplit with a fault waiting at each step of its commits.

Writing a step's name to the file that FAULT_FILE names arms it, once. The product itself has no such hooks.
"""

import asyncio
import functools
import os
import signal
from pathlib import Path

from aiokafka import AIOKafkaProducer

from streams.kafka.writer import Writer
from streams.store.tables import LedgerTables
from streams.worker import commit_schedule, ledger_stage
from streams.worker.factor_stage import FactorStage
from streams.worker.meter_stage import CdrStage
from streams.worker.source import Source
from tollsplit.cli import main

KILLS = (
    "meter: before the journal",
    "meter: part of the journal written",
    "meter: journal written, offset not",
    "meter: offset committed",
    "ledger: transaction begun",
    "ledger: records written, not committed",
    "ledger: commit in flight",
    "ledger: committed, tables not written",
    "ledger: some tables written",
)
UNDO_KILLS = ("undo: begun", "undo: calls taken out, rivals not entered", "undo: ended, offset not committed")
UNKNOWN_OUTCOMES = ("ledger: commit lost", "ledger: commit's answer lost")
WRITES_HANG = "writes hang until this file is removed"
PENDING_BYTES = 64 * 2**10


def armed(step):
    file = Path(os.environ["FAULT_FILE"])
    if file.exists() and file.read_text() == step:
        file.unlink()
        return True
    return False


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def around(owner, name, before=None, after=None):
    original = getattr(owner, name)

    @functools.wraps(original)
    async def step(*arguments):
        if before and armed(before):
            die()
        result = await original(*arguments)
        if after and armed(after):
            die()
        return result

    setattr(owner, name, step)


def install():
    write, commit, apply = Writer.write, Writer.commit, LedgerTables.apply

    async def write_in_part(self, outgoing):
        journals = [partition for partition in outgoing if partition.topic.endswith(".journal")]
        if len(journals) > 1 and armed(KILLS[1]):
            await write(self, {journals[0]: outgoing[journals[0]]})
            die()
        return await write(self, outgoing)

    async def commit_in_doubt(self):
        if armed(KILLS[6]):
            asyncio.get_running_loop().call_later(0.001, die)
        if armed(UNKNOWN_OUTCOMES[0]):
            raise TimeoutError
        await commit(self)
        if armed(KILLS[7]):
            die()
        if armed(UNKNOWN_OUTCOMES[1]):
            raise TimeoutError

    def apply_in_part(self, changelog, *arguments):
        apply(self, changelog, *arguments)
        if "windows" in changelog.topic and armed(KILLS[8]):
            # On disk, as a memtable that happened to fill would be.
            self.of_partition(0).windows.table.data.partition(changelog.partition)._family.flush()
            die()

    send_batch = AIOKafkaProducer.send_batch

    async def send_when_allowed(self, *arguments, **options):
        file = Path(os.environ["FAULT_FILE"])
        while file.exists() and file.read_text() == WRITES_HANG:
            await asyncio.sleep(0.1)
        return await send_batch(self, *arguments, **options)

    journal_batches = FactorStage._journal_batches

    async def journal_batches_in_part(self, batches):
        if armed(UNDO_KILLS[0]):
            die()
        if armed(UNDO_KILLS[1]):
            await journal_batches(self, [batch for batch in batches if batch.is_retraction])
            die()
        await journal_batches(self, batches)

    FactorStage._journal_batches = journal_batches_in_part
    around(FactorStage, "undo_load", after=UNDO_KILLS[2])

    # So that a test's few calls can fill it.
    commit_schedule._PENDING_BYTES = PENDING_BYTES
    # Intervals count from its start, or a long one could end with the wall clock's minute, in the middle of a test.
    ledger_stage.CommitSchedule = lambda interval_s, now, _: commit_schedule.CommitSchedule(interval_s, now)
    AIOKafkaProducer.send_batch = send_when_allowed
    Writer.write, Writer.commit, LedgerTables.apply = write_in_part, commit_in_doubt, apply_in_part
    around(CdrStage, "meter", before=KILLS[0])
    around(Source, "commit", before=KILLS[2], after=KILLS[3])
    around(Writer, "begin", after=KILLS[4])
    around(Writer, "commit", before=KILLS[5])


if __name__ == "__main__":
    install()
    main()
