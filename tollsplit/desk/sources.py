"""Where a report gets its splits, factor reports and CDRs: the topics, or files."""

import functools
import sys
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import click
import msgspec
from click.core import ParameterSource

from models.records.factors import Factor, parse_event
from models.records.journal import Account
from models.records.messages import Records, decode_record, unpack
from models.records.rejects import place_of
from models.tariff.config import Config, names_in
from models.tariff.config_file import load_config
from models.values.errors import BadRecord
from models.values.keys import SplitKey
from streams.kafka.cluster import Cluster, connected
from streams.kafka.connection import Connection
from streams.kafka.reader import WHOLE
from streams.kafka.record_batches import Fetched
from streams.topics.names import Topics

from ..cli import FAILED
from ..console.helpers import begun, can_fork_a_helper
from ..console.options import Command, config_option, kafka_options, run
from ..console.terminal import printable, say, warn
from ..readers import FileError, ReadOptions, read_factors
from .factor_reports import Reports
from .saved import read_splits
from .splits import NotASplit, Shelf, Split
from .topic_reading import SplitSieve, pass_over, read_whole
from .workers import Known, ask_workers

T = TypeVar("T")

HELPER_FROM_SPLITS = 10_000


@dataclass
class Source:
    """Where a report reads.

    With `files` it never touches the broker. What it saw while reading splits is kept for messages.
    """

    connection: Connection
    topics: Topics
    files: tuple[str, ...]
    factor_files: tuple[str, ...] = ()
    config: Config | None = None
    periods: set[str] = field(default_factory=set)
    has_later_revisions: bool = False
    stale: str = ""
    loss: str = ""
    known: Known = field(default_factory=Known)

    def __str__(self) -> str:
        return ", ".join(self.files) or self.topics.billing

    @property
    def names(self) -> dict[str, str]:
        return names_in(self.config)

    def consult_workers(self, *, wants_config: bool) -> list[str]:
        """Takes their configuration, unless one was given. Returns what the reader of a report should be told."""

        self.known = known = self.ask(lambda cluster: ask_workers(cluster, self.topics, wants_config=wants_config))
        self.config, self.stale = self.config or known.config, known.stale
        notes = [*known.unknown, known.stale]
        if self.config and known.config and self.config.fingerprint != known.config.fingerprint:
            notes.insert(0, f"{self.config.file} isn't the configuration that the workers run; leave out --config.")
        return list(filter(None, notes))

    def splits(self, wanted: Callable[[SplitKey], bool], *, keeps_lines: bool = True) -> Shelf:
        shelf = Shelf()
        sieve = SplitSieve(wanted, shelf.add, keeps_lines=keeps_lines)
        if not self.files:
            # With their lines, splits are too large to take from a helper.
            if not keeps_lines and self.is_large and can_fork_a_helper():
                self._sift_with_a_helper(sieve, shelf)
            else:
                self._read(self.topics.billing, sieve.take)
            self.loss = self.known.loss(self.topics, sieve.count)
        for path in self.files:
            for place, split in read_splits(path):
                self.has_later_revisions |= split.revision > 1 or split.status == "adjustment"
                if sieve.wants(split.key):
                    _refuse_rival(place, split, shelf)
                    shelf.add(split)
        self.periods |= sieve.periods
        return shelf

    @property
    def is_large(self) -> bool:
        """Whether it repays a helper."""
        return (self.known.splits or 0) >= HELPER_FROM_SPLITS

    def _sift_with_a_helper(self, sieve: SplitSieve, shelf: Shelf) -> None:
        def odd_partitions() -> bytes:
            """Fills the helper's copies of the sieve and the shelf, and sends what they hold."""
            self._read(self.topics.billing, sieve.take, slice(1, None, 2))
            return msgspec.json.encode((shelf.revisions(), sieve.seen, sieve.periods))

        with begun(odd_partitions, is_long=True) as others:
            self._read(self.topics.billing, sieve.take, slice(0, None, 2))
            splits, seen, periods = msgspec.json.decode(others(), type=tuple[list[Split], set[int], set[str]])
        for split in splits:
            shelf.add(split)
        sieve.seen |= seen
        sieve.periods |= periods

    def accounts(self) -> set[Account]:
        """Each customer and state that has splits."""
        found: set[Account] = set()

        def note(key: SplitKey) -> bool:
            found.add((key.customer, key.state))
            return False

        self.splits(note)
        return found

    def reports(self) -> Reports:
        reports = Reports(self.config)

        def take(fetched: Fetched) -> None:
            for offset, value in zip(fetched.offsets, fetched.values, strict=True):
                try:
                    if isinstance(value, bytes):
                        reports.add_decision(decode_record(value))
                except BadRecord as fault:
                    pass_over(fetched, offset, fault)

        if not self.files:
            self._read(self.topics.decisions, take)
        for path in self.factor_files:
            for records in read_factors(path, ReadOptions()):
                _add_reports(records, reports)
        return reports

    def scan_cdrs(self, take: Callable[[Records], None]) -> None:
        def take_fetched(fetched: Fetched) -> None:
            for records in unpack(self.topics.cdrs, [fetched.messages]):
                take(records)

        self._read(self.topics.cdrs, take_fetched)

    def nothing_for(self, what: str) -> str:
        held = f"periods {min(self.periods)} to {max(self.periods)}" if self.periods else "no splits at all"
        return f"No splits for {what}: {self} has {held}."

    def ask(self, question: Callable[[Cluster], Awaitable[T]]) -> T:
        async def asking() -> T:
            async with connected(self.connection) as cluster:
                return await question(cluster)

        return run(asking())

    def _read(self, topic: str, take: Callable[[Fetched], None], share: slice = WHOLE) -> None:
        has_keys, is_input = topic == self.topics.billing, topic == self.topics.cdrs
        self.ask(
            lambda cluster: read_whole(cluster, topic, take, detailed=has_keys, skips_damage=is_input, share=share)
        )


def _refuse_rival(place: str, split: Split, shelf: Shelf) -> None:
    other = shelf.last.get(split.key)
    if other and other.revision == split.revision and (other.totals, other.status) != (split.totals, split.status):
        raise FileError(
            f"{place}: revision {split.revision} of {split.key} came earlier with other figures; "
            "give one run of rate, or the messages of one topic."
        )


def _add_reports(records: Records, reports: Reports) -> None:
    for index in range(len(records.texts)):
        try:
            record = records.fields(index)
            if record.get("status") in ("accepted", "refused", "withdrawn") and "message" in record:
                reports.add_decision(record)
            elif isinstance(event := parse_event(record), Factor):
                reports.add_event(event)
        except BadRecord as fault:
            say(f"{place_of(records.source(index).as_json())}: passed over, as in rating: {fault}")


def source_options(
    *, config_help: str = "", factors: bool = False, follows: bool = False, takes_files: bool = True
) -> Callable[[Command], Command]:
    """Gives the command `source`. It takes --config if there is help for that, and --factors if asked.

    A command that `follows` the topics asks the workers for itself. Any other ends with what is to be said of them.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_source(
            *,
            connection: Connection,
            topics: Topics,
            files: tuple[str, ...] = (),
            factor_files: tuple[str, ...] = (),
            config_file: Path | None = None,
            **given: Any,
        ) -> Any:
            typed = click.get_current_context().get_parameter_source("broker") is ParameterSource.COMMANDLINE
            if files and typed and not given.get("calls"):
                raise click.UsageError("--from takes the place of --broker; give one of them.")
            if factor_files and not files:
                raise click.UsageError("--factors goes with --from; on a broker, the decisions topic has the reports.")
            config = load_config(config_file) if config_file else None
            try:
                source = Source(connection, topics, files, factor_files, config)
                notes = [] if files or follows else source.consult_workers(wants_config=bool(config_help))
                try:
                    command(source=source, **given)
                except click.ClickException:
                    # A split that isn't found may be one that was lost.
                    warn(filter(None, [source.loss]))
                    raise
                sys.stdout.flush()
                for note in filter(None, (*notes, source.loss)):
                    say(note)
                if source.loss:
                    sys.exit(FAILED)
            except NotASplit as fault:
                raise click.ClickException(printable(f"The splits are damaged: {fault}; save them again.")) from None

        decorated = kafka_options(with_source)
        if config_help:
            decorated = config_option(required=False, help=f"{config_help} By default, the one that the workers run.")(
                decorated
            )
        if factors:
            about = "With --from: the factor events that were rated, or saved decisions."
            decorated = click.option("--factors", "factor_files", multiple=True, metavar="FILE", help=about)(decorated)
        about = "Splits from `rate --output json`, or saved billing messages, in place of the topics."
        from_option = click.option("--from", "files", multiple=True, metavar="FILE", help=about)
        return from_option(decorated) if takes_files else decorated

    return decorate
