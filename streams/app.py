"""The pipeline, as a Faust app of three agents. Read this first; docs/architecture.md gives the reasons.

    cdrs ────> meter ────────┐                 ┌─> billing, decisions, rejects
                             ├─> journal ─> ledger
    factors ─> factor_meter ─┘                 └─> tables: factors, windows, splits, calls

An agent takes a whole fetch in each turn, since Faust's cost is for each event. The worker's tenure (worker/tenure.py)
does the fetching. A fault in a turn ends the tenure, and the next one starts from what Kafka has committed.
"""

from collections.abc import AsyncIterable, AsyncIterator
from contextlib import suppress
from pathlib import Path

import faust
from faust.app.base import BootStrategy

from models.records.journal import CloseOrder, UndoOrder

from .store.tables import LedgerTable
from .worker.factor_stage import FactorStage, Stopping
from .worker.ledger_stage import LedgerPartition, LedgerStage
from .worker.meter_stage import CdrStage
from .worker.turn import Channels, Stage, Turn


class _Boot(BootStrategy):
    # Faust's own transport and recovery can skip records: docs/architecture.md says how.
    enable_kafka = False
    enable_web = False


class RaterApp(faust.App):
    BootStrategy = _Boot


def build_app(prefix: str, folder: Path) -> tuple[faust.App, Channels]:
    """The app, and the channels that feed its agents. store/tables.py adds its tables."""
    # Faust takes a relative folder for tables to be inside the one for data.
    own = folder.absolute()
    app = RaterApp(prefix, datadir=own, tabledir=own, table_standby_replicas=0, web_enabled=False, Table=LedgerTable)
    channels = Channels(*(app.channel(maxsize=1) for _ in Channels._fields))

    @app.agent(channels.cdrs)
    async def meter(turns: AsyncIterable[Turn[CdrStage]]) -> None:
        """Turns CDRs into journal rows, at least once: the ledger drops repeats."""
        async for turn in _still_wanted(turns):
            with turn:
                stage, slices = turn.stage, turn.stage.slices(turn.found)
                # 1. Meter: decode, place and check each call, and find its account's partition.
                while metered := await stage.meter(slices):
                    # 2. Journal the rows, and write the rejects.
                    await stage.journal(metered)
                # 3. Commit the offsets, only now that the broker has it all.
                await stage.commit_offsets(turn.found)

    @app.agent(channels.factors)
    async def factor_meter(turns: AsyncIterable[Turn[FactorStage]]) -> None:
        """The same for factors and orders. It is an agent apart, so that CDRs flow on while an order takes its time."""
        async for turn in _still_wanted(turns):
            # On a stop, the offset stays at the order that was waiting, for the next tenure.
            with turn, suppress(Stopping):
                stage, slices = turn.stage, turn.stage.slices(turn.found)
                while metered := await stage.meter(slices):
                    if isinstance(metered.order, UndoOrder):
                        await stage.undo_load(metered)
                        continue
                    if isinstance(metered.order, CloseOrder):
                        await stage.wait_for_earlier_cdrs(metered)
                    await stage.journal(metered)
                await stage.commit_offsets(turn.found)

    @app.agent(channels.journal)
    async def ledger(turns: AsyncIterable[Turn[LedgerStage]]) -> None:
        """Bills the journal, exactly once: a partition's bills, tables and offset commit in one transaction."""

        async for turn in _still_wanted(turns):
            with turn:
                stage = turn.stage
                # 1. Post the entries to their partitions' ledgers. worker/commit_schedule.py says when they commit.
                stage.post(turn.found)

                async def price_and_checkpoint(partition: LedgerPartition) -> None:
                    while partition.ledger.has_work:
                        # 2. Price: drop repeats, add calls to the windows table, and apply the factors table to it.
                        commit = await partition.price()
                        # 3. Checkpoint: one Kafka transaction, and then the tables (worker/checkpoint.py).
                        await partition.checkpoint(commit)

                if turn.is_last:
                    await stage.in_each_busy_partition(price_and_checkpoint)
                elif stage.is_due():
                    await stage.in_each_busy_partition(price_and_checkpoint)
                    await stage.archive_if_due()
                # Between commits, a backlog is stored unpriced, so that memory stays flat.
                while overfull := stage.take_overfull():
                    while overfull.ledger.has_entries:
                        await overfull.checkpoint(await overfull.store_unpriced())
                # 4. Tell the consumer group how far all partitions have come.
                await stage.tell_the_group()

    return app, channels


async def _still_wanted(turns: AsyncIterable[Turn[Stage]]) -> AsyncIterator[Turn[Stage]]:
    """Leaves out a turn whose tenure ended while it waited in the channel."""
    async for turn in turns:
        if not turn.over.is_set():
            yield turn
