"""Replaying, dismissing and restoring rejects, of the topic or of a file."""

import functools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import AsyncExitStack, closing
from dataclasses import astuple, dataclass
from itertools import groupby, islice

import click
from xxhash import xxh3_128

from models.records.messages import Records
from models.values.wording import counted
from streams.clock import now_text
from streams.errors import AccessDenied
from streams.kafka.cluster import Cluster, connected
from streams.kafka.connection import Connection
from streams.spool import Spool
from streams.topics.names import Topics
from streams.topics.outbox import sending
from streams.topics.provision import Sizing, create_public_topics

from ..console.asking import Asking
from ..console.options import run
from ..console.output import print_lines, print_table
from ..console.terminal import printable, say
from ..rejects.files import read_rejects
from ..rejects.marking import mark_all, marking_beside, marking_on
from ..rejects.replay import MARKS_IN_MESSAGE, Replay, read_rejects_topic
from ..rejects.report import RejectReport
from ..rejects.summary import Suspended, Suspense, dismissal_marks, minutes_of, restoring_marks
from .acts import clerk_at
from .answers import PATIENCE_S, Answers
from .record_trial import show_effect


@dataclass(frozen=True)
class Choice:
    """Which rejects an act is about. Each part that is given must match."""

    reasons: tuple[str, ...] = ()
    causes: tuple[str, ...] = ()
    ids: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    loads: tuple[str, ...] = ()

    def has(self, reject: Suspended) -> bool:
        found = (reject.reason, reject.cause, reject.id, reject.label.file, reject.label.load)
        return all(not wanted or value in wanted for wanted, value in zip(astuple(self), found, strict=True))


@dataclass(frozen=True)
class Rejects:
    """Those of the `file`, or with none those of the topic."""

    file: str | None
    connection: Connection
    topics: Topics

    def read(self, suspense: Suspense, status: str | None, take: Callable[[Suspended], None]) -> None:
        """Hands on each reject that has the status, or each of any."""

        def consider(message: object) -> None:
            if (reject := suspense.take(message)) and status in (None, suspense.status_of(reject.key)[0]):
                take(reject)

        async def from_topic() -> None:
            async with connected(self.connection) as cluster:
                async for message in read_rejects_topic(cluster, self.topics, suspense):
                    consider(message)

        if self.file is None:
            return run(from_topic())
        for line in read_rejects(self.file, suspense):
            consider(line)

    def replay(self, choice: Choice, asking: Asking, sizing: Sizing) -> None:
        """A replay does no harm, so it asks nothing. Only a dry run shows its effect."""
        beside, topics = marking_beside(self.file) if self.file else None, self.topics

        async def send(chosen: Replay) -> None:
            async with connected(self.connection) as cluster:
                await create_public_topics(cluster, topics, sizing)
                async with AsyncExitStack() as stack:
                    mark = beside or await stack.enter_async_context(marking_on(cluster, topics, sizing))
                    listeners = await _listening(cluster, topics, chosen)
                    await chosen.send(await stack.enter_async_context(sending(cluster)), topics, mark, asking.by)
                say(f"Replayed {_counts(chosen, topics)}.")
                await _tell_outcome(listeners)

        async def try_out(chosen: Replay, content: object) -> None:
            async with clerk_at(self.connection, topics) as clerk:
                effect = await show_effect(clerk, _as_records(chosen.cdrs), _as_records(chosen.factors))
            asking.agrees(f"Replay {counted(len(chosen.cdrs) + len(chosen.factors), 'reject')}{effect}?", content)

        with Suspense() as suspense, closing(Replay(())) as chosen:
            self.read(suspense, "waiting", lambda reject: chosen.consider(reject if choice.has(reject) else None))
            content = _digest(reject.key for spool in (chosen.cdrs, chosen.factors) for reject in spool)
            if not (chosen.cdrs or chosen.factors):
                say("No such reject waits." if asking.dry_run else f"Replayed {_counts(chosen, topics)}.")
            elif asking.dry_run:
                run(try_out(chosen, content))
            elif asking.goes_on(content):
                run(send(chosen))
        if chosen.left:
            why = ", ".join(f"{count:,} {reason}" for reason, count in chosen.left.most_common())
            say(f"Left {counted(chosen.left.total(), 'reject')} with no original ({why}).")
        say_what_was_passed_over(suspense)

    def dismiss(self, choice: Choice, because: str, asking: Asking) -> None:
        marks = functools.partial(dismissal_marks, because=printable(because.strip()), by=asking.by, at=now_text())
        self._change_status("waiting", "Dismiss", "Dismissed", marks, choice, asking)

    def restore(self, choice: Choice, asking: Asking) -> None:
        marks = functools.partial(restoring_marks, by=asking.by, at=now_text())
        self._change_status("dismissed", "Restore", "Restored", marks, choice, asking)

    def _change_status(
        self, status: str, verb: str, done: str, marks: Callable[[list[bytes]], bytes], choice: Choice, asking: Asking
    ) -> None:
        causes, duration_ms = Counter[str](), 0

        def take(reject: Suspended) -> None:
            nonlocal duration_ms
            if choice.has(reject):
                keys.add(reject.key)
                causes[f"{reject.reason}: {reject.cause}"] += 1
                duration_ms += reject.duration_ms() or 0

        async def write() -> None:
            if self.file:
                return await mark_all(keys, marks, marking_beside(self.file))
            async with connected(self.connection) as cluster, marking_on(cluster, self.topics, Sizing()) as mark:
                await mark_all(keys, marks, mark)

        with Suspense() as suspense, Spool[bytes]() as keys:
            self.read(suspense, status, take)
            if not keys:
                raise click.ClickException(f"No such reject is {status}; tollsplit rejects --all lists them.")
            print_table(("Cause", "Rejects"), causes.most_common())
            print_lines(["No bill would change: a reject is billed only once it is replayed."])
            what = f"{counted(len(keys), 'reject')}, with {minutes_of(duration_ms):,} known minutes"
            if asking.agrees(f"{verb} {what}?", _digest(keys)):
                run(write())
                say(f"{done} {what}.")


def say_what_was_passed_over(suspense: Suspense) -> None:
    if suspense.replayed:
        say(f"Not counted: {counted(suspense.replayed, 'reject')} replayed earlier.")
    if dismissed := suspense.statuses["dismissed"]:
        say(f"Not counted: {counted(dismissed, 'reject')} dismissed.")
    if suspense.unreadable:
        say(f"Not counted: {counted(suspense.unreadable, 'message')} in some other form than a reject's.")


def _digest(keys: Iterable[bytes]) -> bytes:
    digest = xxh3_128()
    for key in keys:
        digest.update(key)
    return digest.digest()


def _counts(chosen: Replay, topics: Topics) -> str:
    cdrs, factors = counted(len(chosen.cdrs), "CDR"), counted(len(chosen.factors), "factor event")
    return f"{cdrs} to {topics.cdrs} and {factors} to {topics.factors}"


def _as_records(chosen: Spool[Suspended]) -> Iterator[Records]:
    """Each under the file and line that it first came from, where those are known."""
    for file, own in groupby(chosen, lambda reject: reject.label.file):
        while some := list(islice(own, MARKS_IN_MESSAGE)):
            lines = [reject.label.line_of(0) or at for at, reject in enumerate(some, 1)]
            yield Records.from_file(file or "the rejects", lines, [reject.original for reject in some])


async def _listening(cluster: Cluster, topics: Topics, chosen: Replay) -> list[Answers]:
    sent = {topics.cdrs: chosen.cdrs, topics.factors: chosen.factors}
    listeners = [Answers(cluster, topics, topic) for topic, rejects in sent.items() if rejects]
    for answers in listeners:
        await answers.listen()
    return listeners


async def _tell_outcome(listeners: list[Answers]) -> None:
    again = RejectReport()
    try:
        for answers in listeners:
            if waiting := await answers.wait(PATIENCE_S):
                return say(f"Not rated yet: {waiting}.")
            async for reject in answers.rejects():
                again.add_message(reject)
    except AccessDenied as denial:
        return say(f"What becomes of them can't be shown. {denial}")
    again.tell("They wait among the rejects.", "The workers have since rejected")
    if not again:
        say("The workers took them all.")
