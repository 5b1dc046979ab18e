"""The record of loads, and undoing one."""

import asyncio
import functools
import hashlib
import os
from collections.abc import Container, Sequence
from contextlib import suppress
from difflib import get_close_matches
from itertools import chain

import click
import msgspec
from aiokafka import TopicPartition

from models.meter.undoing import Undoing
from models.records.journal import CallBatch, Entry, UndoOrder
from models.records.loads import Load, decode_load
from models.records.orders import Undo
from models.tariff.config import Config
from models.tariff.trunks import Trunks
from models.values.errors import quoted
from models.values.wording import counted
from streams.clock import now_ms, now_text
from streams.errors import AccessDenied
from streams.kafka.cluster import Cluster
from streams.kafka.connection import Connection
from streams.kafka.reader import Reader
from streams.kafka.writer import writing
from streams.spool import Spool
from streams.topics.names import Topics
from streams.topics.provision import Sizing, earlier_config
from streams.topics.undo_scan import UndoScan

from ..console.asking import Asking
from ..console.output import print_lines
from ..console.terminal import printable, say
from ..rejects.marking import mark_all, marking_on
from ..rejects.replay import read_rejects_topic
from ..rejects.summary import Suspense, dismissal_marks
from .acts import Clerk, Heard, clerk_at, print_expected
from .answers import read_decisions
from .draft import Draft, Trial
from .money import net_change, print_changes


async def read_loads(cluster: Cluster, topics: Topics) -> dict[str, Load]:
    """By id, oldest first. There are none until the topic exists."""
    loads: dict[str, Load] = {}
    if cluster.partitions(topics.loads):
        async for fetched in Reader(cluster).read_topic(topics.loads):
            for value in fetched.values:
                with suppress(ValueError, msgspec.DecodeError, RecursionError):
                    load = decode_load(value if isinstance(value, bytes) else b"")
                    loads[load.id] = load
    return loads


async def record_loads(cluster: Cluster, topics: Topics, loads: Sequence[Load]) -> None:
    async with writing(cluster.connection) as writer:
        await writer.write(
            {TopicPartition(topics.loads, 0): [(load.id.encode(), msgspec.json.encode(load)) for load in loads]}
        )


async def undone_loads(cluster: Cluster, topics: Topics) -> dict[str, str]:
    """The id of each load that was undone, and who undid it."""
    decisions = read_decisions(cluster, topics)
    return {
        each["undo"]: each.get("by", "") async for each in decisions if "undo" in each and each["status"] == "accepted"
    }


def status_of(load: Load, undone: Container[str]) -> str:
    return "undone" if load.id in undone else "sent" if load.is_whole else "sent in part"


def is_same_file(earlier: Load, load: Load, path: str) -> bool:
    """Whether a load, whose file is at `path`, is of the same content, or of a file that has only grown since."""
    if {earlier.sha256, earlier.gunzipped_sha256} & {load.sha256, load.gunzipped_sha256} - {""}:
        return True
    has_same_name = os.path.basename(earlier.file) == os.path.basename(load.file)
    if not (has_same_name and 0 < earlier.size < load.size and os.path.isfile(path)):
        return False
    digest, left = hashlib.sha256(), earlier.size
    with open(path, "rb") as file:
        while left and (block := file.read(min(left, 2**20))):
            digest.update(block)
            left -= len(block)
    return digest.hexdigest() == earlier.sha256


class CantUndo(click.ClickException):
    """A load that a worker would refuse to undo."""


async def undo_load(connection: Connection, topics: Topics, load_id: str, asking: Asking) -> Heard:
    async with clerk_at(connection, topics) as clerk:
        clerk.cluster.existing_partitions(topics.loads)
        loads = await read_loads(clerk.cluster, topics)
        if (load := loads.get(load_id.strip())) is None:
            near = "".join(f" The nearest is {each}." for each in get_close_matches(load_id, loads, 1))
            raise click.UsageError(
                printable(f"No load has the id {quoted(load_id)}; tollsplit loads lists them.{near}")
            )
        if load.id in await undone_loads(clerk.cluster, topics):
            say(f"Load {load.id} is undone already. Nothing was sent.")
            return Heard([], [])
        return await _undo(clerk, load, asking)


async def _undo(clerk: Clerk, load: Load, asking: Asking) -> Heard:
    undo = Undo(load.id, asking.by)
    trial = await _try_undoing(clerk, load, undo)
    print_changes(trial.splits, clerk.names)
    print_lines(filter(None, [clerk.stale]))
    print_expected(trial)
    if not asking.agrees(f"Undo load {load.id} of {load.file}, which changes the bills by {net_change(trial.splits)}?"):
        return Heard([], [])
    heard = await clerk.send([undo.as_json()])
    if any(decision["status"] == "accepted" for decision in heard.decisions):
        await _dismiss_rejects(clerk, undo)
    return heard


async def _try_undoing(clerk: Clerk, load: Load, undo: Undo) -> Trial:
    """What the workers would do, or CantUndo if they would refuse."""
    if (config := clerk.config) is None:
        raise CantUndo("The workers' configuration isn't known, so the undo can't be checked; nothing was sent.")
    undoing = Undoing(undo, config, now_ms())
    scan = UndoScan(clerk.cluster, clerk.topics, undoing, asyncio.to_thread)
    with Spool[CallBatch]() as batches, Draft() as draft:
        async for found in scan.retractions():
            for batch in found:
                batches.add(batch)
        if refusal := await scan.refusal():
            raise CantUndo(printable(refusal["message"]))
        await _require_same_calls(clerk, load, config, undoing)
        async for found in scan.rivals():
            for batch in found:
                batches.add(batch)
        await draft.copy(clerk.cluster, clerk.topics, undoing.account_periods.__contains__, with_calls=True)
        entries = chain[Entry]([UndoOrder(undo)], batches, [UndoOrder(undo, "end", undoing.acceptance())])
        return draft.try_out(config, config, entries)


async def _require_same_calls(clerk: Clerk, load: Load, config: Config, undoing: Undoing) -> None:
    """An undo finds a load's calls by today's tables, which may make other calls of its records."""
    if load.config_hash in ("", config.fingerprint):
        return
    before = await earlier_config(clerk.cluster, clerk.topics, load.config_hash)
    if before is None and config.trunks != Trunks():
        say("The tables that it was loaded under aren't known. A call that they gave to another customer stays billed.")
    if before and before.trunks != config.trunks:
        as_loaded = Undoing(undoing.undo, before, now_ms())
        async for _ in UndoScan(clerk.cluster, clerk.topics, as_loaded, asyncio.to_thread).retractions():
            pass
        if count := undoing.lacks_calls_of(as_loaded):
            raise CantUndo(
                f"Load {load.id} can't be undone now: the trunk groups or carriers' codes have changed since, so "
                f"{counted(count, 'call')} would stay billed. Run the workers on the earlier tables, and undo it then."
            )


async def _dismiss_rejects(clerk: Clerk, undo: Undo) -> None:
    """What a worker rejected of the load is no longer wanted either."""
    marks = functools.partial(dismissal_marks, because=f"load {undo.load} was undone", by=undo.by, at=now_text())
    with Suspense() as suspense, Spool[bytes]() as keys:
        try:
            async for message in read_rejects_topic(clerk.cluster, clerk.topics, suspense):
                if (reject := suspense.add(message)) and reject.label.load == undo.load:
                    keys.add(reject.key)
            if keys:
                async with marking_on(clerk.cluster, clerk.topics, Sizing()) as mark:
                    await mark_all(keys, marks, mark)
                say(f"Dismissed {counted(len(keys), 'reject')} of that load.")
        except AccessDenied as denial:
            say(f"The load's rejects still wait; tollsplit rejects dismiss --load {undo.load} clears them. {denial}")
