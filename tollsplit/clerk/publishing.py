"""Sends a parcel, records its loads, and says what became of it."""

import shlex
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import msgspec

from models.records.decision_messages import is_noteworthy, subject_key
from models.records.factors import Factor
from models.records.loads import Load
from models.values.errors import ConfigError, NewerFormat
from models.values.wording import counted, listed
from streams.errors import AccessDenied, BrokerError
from streams.kafka.cluster import Cluster, connected
from streams.kafka.connection import Connection
from streams.topics.names import Topics
from streams.topics.outbox import sending
from streams.topics.provision import Sizing, create_lasting_topic, create_public_topics, published_config

from ..cli import FAILED, SOME_REJECTED
from ..console.asking import Asking
from ..console.options import run
from ..console.terminal import progress, say, warn
from ..readers import CDRS, FileSet, Kind, ReadOptions
from ..rejects.report import cdr_tally, tally
from .acts import Clerk
from .answers import PATIENCE_S, Answers
from .factors import known_reports, passed_over
from .loads import is_same_file, read_loads, record_loads, undone_loads
from .parcel import MESSAGE_BYTES, Outgoing, Parcel
from .record_trial import show_effect

_SLOW_TO_READ_BYTES = 16 * 2**20


class Publication:
    """One run of `publish`. A user with few ACLs can still send, and is told what was left out."""

    def __init__(self, cluster: Cluster, topics: Topics, parcel: Parcel, sizing: Sizing) -> None:
        self.rejected_by_workers = 0
        self._cluster = cluster
        self._topics = topics
        self._parcel = parcel
        self._sizing = sizing
        self._answers = Answers(cluster, topics, parcel.topic)
        self._loads: list[Load] = []
        self._notes: list[str] = []
        self._missing = [name for name in topics.public if not cluster.partitions(name)]

    async def prepare(self, options: ReadOptions, asking: Asking) -> bool:
        """Whether to go on. It asks only about a file that was published before with other options."""
        doubts = []
        if self._parcel.kind == CDRS:
            config = None
            with suppress(AccessDenied, ConfigError, NewerFormat):
                config = await published_config(self._cluster, self._topics)
            warn(self._parcel.impressions.warnings(config))
            self._loads = [file.as_load(options, asking.by, config) for file in self._parcel.files if file.records]
            doubts = await self._doubts()
        for doubt in doubts:
            say(doubt)
        if asking.dry_run and not self._parcel.records:
            say(f"There is no {self._parcel.kind.noun} to send. This was a dry run: nothing was sent.")
            return False
        if asking.dry_run:
            what = counted(self._parcel.records, self._parcel.kind.noun)
            return asking.agrees(f"Publish {what}{' again' * bool(doubts)}{await self._effect()}?", doubts)
        return asking.agrees("Publish it again all the same?", doubts) if doubts else asking.goes_on(doubts)

    async def _effect(self) -> str:
        if self._missing:
            return ""
        records = self._parcel.as_records()
        cdrs, events = (records, ()) if self._parcel.kind == CDRS else ((), records)
        return await show_effect(await Clerk.on(self._cluster, self._topics), cdrs, events)

    async def _doubts(self) -> list[str]:
        try:
            earlier = (await read_loads(self._cluster, self._topics)).values()
        except AccessDenied:
            self._notes.append(f"Earlier loads weren't looked at: that needs Read on {self._topics.loads}.")
            return []
        paths = {file.load: file.path for file in self._parcel.files}
        twins = [
            (old, new)
            for new in self._loads
            for old in earlier
            if old.options != new.options and is_same_file(old, new, paths[new.id])
        ]
        undone: dict[str, str] = {}
        with suppress(AccessDenied):
            undone = await undone_loads(self._cluster, self._topics) if twins else {}
        return [
            f"WARNING: {new.file} was already published as load {old.id}, by {old.by} at {old.at}, with "
            f"{shlex.join(old.options) or 'no options'}. Other options can make other calls of the same records, which "
            f"would be BILLED TWICE. To replace that load: tollsplit loads undo {old.id}"
            for old, new in twins
            if old.id not in undone
        ]

    async def send(self) -> None:
        await create_public_topics(self._cluster, self._topics, self._sizing)
        await self._record_loads()
        await self._answers.listen()
        sent = 0
        try:
            async with sending(self._cluster) as outbox:
                with progress("Publishing", len(self._parcel.outgoing)) as advance:
                    for sent, (topic, message, key) in enumerate(self._parcel.outgoing, 1):
                        await outbox.put(topic, message, key)
                        advance(sent)
            if self._loads:
                whole = [msgspec.structs.replace(load, is_whole=True) for load in self._loads]
                await record_loads(self._cluster, self._topics, whole)
        except BrokerError as error:
            if not sent:
                raise
            raise BrokerError(
                f"Publishing stopped part-way ({error}); run it again, since repeats change no bill."
            ) from None
        say(f"Published {counted(self._parcel.records, self._parcel.kind.noun)} to {self._parcel.topic}.")
        for load in self._loads:
            say(f"{load.file} is load {load.id}.")
        for note in self._notes:
            say(note)

    async def _record_loads(self) -> None:
        """Before the calls, so that a load that stops part-way can be undone too."""
        if self._loads:
            try:
                await create_lasting_topic(self._cluster, self._topics, self._topics.loads, self._sizing)
                await record_loads(self._cluster, self._topics, self._loads)
            except AccessDenied:
                self._loads = []
                self._notes.append(
                    "The load isn't recorded, so it can't be listed or undone: "
                    f"that needs Write on {self._topics.loads}, and Create while it is missing."
                )

    async def tell_outcome(self, *, to_the_end: bool) -> bool:
        """Whether the workers have rated it all, and that could be seen."""
        if 0 < len(self._missing) < len(self._topics.public):
            say(f"Created {listed(self._missing)}, which the prefix lacked. A deleted topic's messages are lost.")
        if self._parcel.topic in self._missing:
            say(
                f"The topics of prefix {self._topics.prefix} didn't exist, and were created just now. If a worker is "
                "running, it has another --prefix or --broker, and won't rate these."
            )
        if not self._parcel.records:
            return True
        try:
            if waiting := await (self._answers.wait_to_the_end() if to_the_end else self._answers.wait(PATIENCE_S)):
                later = "--wait would wait for it" if waiting.has_workers else "Start one, and it will rate them"
                say(f"Not rated yet: {waiting}. {later}.")
                return False
            await (self._tell_of_cdrs() if self._parcel.kind == CDRS else self._tell_of_factors())
        except AccessDenied as denial:
            say(f"What becomes of them can't be shown. {denial}")
            return False
        except BrokerError as error:
            say(f"What becomes of them can't be shown, since Kafka stopped answering: {error}")
            return False
        return True

    async def _gather_rejects(self) -> None:
        loads, names = {file.load for file in self._parcel.files}, {file.name for file in self._parcel.files}
        async for reject in self._answers.rejects():
            if reject.get("load", "") in loads and reject["source"].get("file") in names:
                self.rejected_by_workers += 1
                self._parcel.report.add_message(reject)

    async def _tell_of_cdrs(self) -> None:
        await self._gather_rejects()
        outcomes = await self._answers.outcomes([file.load for file in self._parcel.files])
        outcomes["rejected"] = self.rejected_by_workers
        outcomes["repeat"] = max(self._parcel.records - outcomes.total(), 0)
        say(f"The workers took {cdr_tally(outcomes)}")

    async def _tell_of_factors(self) -> None:
        await self._gather_rejects()
        subjects = {subject_key(event.as_json()) for event in self._parcel.events}
        decisions = [each for each in await self._answers.decisions() if subject_key(each) in subjects]
        for decision in decisions:
            if is_noteworthy(decision) or decision.get("outranked_by") or "id" not in decision:
                say(f"Factor {decision['id']}: {decision['message']}" if "id" in decision else decision["message"])
        outcomes = Counter[str](decision["status"] for decision in decisions)
        outcomes["rejected"] = self.rejected_by_workers
        outcomes["repeated or superseded"] = max(self._parcel.records - outcomes.total(), 0)
        if outcomes["repeated or superseded"]:
            sent = [event for event in self._parcel.events if isinstance(event, Factor)]
            for warning in passed_over(
                sent, (each.factor for each in await known_reports(self._cluster, self._topics))
            ):
                say(warning)
        say(f"The workers took {tally('factor event', outcomes)}")


def publish_files(
    kind: Kind,
    files: Sequence[str],
    options: ReadOptions,
    connection: Connection,
    topics: Topics,
    sizing: Sizing,
    asking: Asking,
    *,
    wait: bool,
    message_bytes: int = MESSAGE_BYTES,
) -> int:
    """Gives the exit status."""
    inputs = FileSet(files, kind, options)
    if (inputs.stored_bytes or 0) > _SLOW_TO_READ_BYTES:
        run(_reach(connection))

    async def publish(parcel: Parcel) -> int:
        async with connected(connection) as cluster:
            publication = Publication(cluster, topics, parcel, sizing)
            if not await publication.prepare(options, asking):
                parcel.report.tell("They would go to the rejects topic.", "It would reject")
                return SOME_REJECTED if parcel.report else 0
            await publication.send()
            is_rated = await publication.tell_outcome(to_the_end=wait)
        parcel.report.tell(f"They are on {topics.rejects}; to sum them up: tollsplit rejects")
        if wait and not is_rated:
            return FAILED
        # Without --wait, the status mustn't depend on whether a worker happened to be quick.
        return SOME_REJECTED if len(parcel.report) > (0 if wait else publication.rejected_by_workers) else 0

    with Outgoing() as outgoing:
        parcel = Parcel(kind, topics, outgoing, message_bytes)
        with progress("Reading", inputs.stored_bytes) as advance:
            for path in files:
                parcel.add_file(path, options, advance)
        for note in parcel.notes:
            say(note)
        return run(publish(parcel))


async def _reach(connection: Connection) -> None:
    """Fails now, rather than after the files are read."""
    async with connected(connection):
        pass
