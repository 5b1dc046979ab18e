"""tollsplit study"""

import functools
import hashlib
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import click

from models.rating.announcements import decision_message
from models.rating.decisions import decide
from models.records.factors import KINDS
from models.records.rejects import Reject, place_of
from models.study.call_study import CallStudy, Method, Question
from models.study.event import Finding, from_calls, from_subscriptions
from models.tariff.config import Config, names_in
from models.tariff.config_file import load_config, load_rules
from models.tariff.rules import RuleSet
from models.values.errors import BadRecord, ConfigError
from models.values.traffic import DIRECTIONS
from models.values.wording import listed
from streams.errors import BrokerError, SetupError
from streams.kafka.cluster import connected
from streams.kafka.connection import Connection
from streams.topics.names import Topics
from streams.topics.provision import published_config

from ..cli import SOME_REJECTED
from ..console.options import EXISTING_FILE, Command, config_option, kafka_options, run, was_given
from ..console.output import print_json
from ..console.terminal import printable, say
from ..desk.arguments import CUSTOMER, DAY, POINTS, STATE
from ..desk.assumed import assumed_config, default_rules
from ..desk.reading import records_of
from ..desk.work_paper import Input, WorkPaper
from ..readers import CDRS, ReadOptions, file_options

_REJECTS_SHOWN = 10


@dataclass(frozen=True)
class _Filing:
    """What both methods are told: the event's own fields, the rules, and where the paper goes."""

    event: dict[str, str]
    config: Config | None
    named_rules: RuleSet | None
    paper: Path | None
    is_published: bool = False

    def rules(self, state: str) -> RuleSet | None:
        if self.named_rules or not self.config:
            return self.named_rules
        if state not in self.config.states:
            raise ConfigError(
                f"{self.config.file} has no [states.{state}]; give --state {' or '.join(self.config.states)}."
            )
        return self.config.states[state].rules

    def finish(self, finding: Finding, inputs: list[Input]) -> None:
        try:
            factor = finding.as_factor(self.event)
        except BadRecord as fault:
            raise click.UsageError(printable(str(fault))) from None
        event, method, result = factor.as_json() | finding.extra, finding.method, finding.result
        if rules := self.rules(factor.state):
            bill_day = self.config.bill_day(factor.customer) if self.config else 1
            said = decision_message(decide(factor, rules, bill_day), rules)
            result = [
                *result,
                said["message"] + " That is before any other report is weighed." * (said["status"] == "accepted"),
            ]
        if self.paper:
            if self.config and self.is_published:
                text = self.config.files[""]
                inputs = [*inputs, Input("The workers' configuration", len(text), hashlib.sha256(text).hexdigest())]
            elif self.config:
                inputs = [*inputs, Input.of_file(Path(self.config.file))]
            if self.paper.exists() and any(each.path and self.paper.samefile(each.path) for each in inputs):
                raise click.BadParameter("it is one of the study's inputs; name another file.", param_hint="--paper")
            paper = WorkPaper(factor, event, rules, inputs, method, result, names_in(self.config))
            self.paper.write_text(paper.text(), "utf-8")
        for sentence in (*method, *result):
            say(sentence)
        print_json(event)


async def _workers_config(connection: Connection, topics: Topics) -> Config | None:
    try:
        async with connected(connection) as cluster:
            return await published_config(cluster, topics)
    except (BrokerError, SetupError) as error:
        say(f"The workers' configuration isn't known, so the study goes on without one: {error}")
        return None


def _filing_options(command: Command) -> Command:
    """Gives the command `filing`."""

    @click.option("--customer", type=CUSTOMER, help="Whose factor it is; without it, the company's.")
    @click.option("--received", type=DAY, help="The day the company got the report; by default today.")
    @click.option("--kind", type=click.Choice(KINDS, case_sensitive=False), default="update", show_default=True)
    @click.option("--effective", type=DAY, help="Its first day. A correction needs one.")
    @click.option("--through", type=DAY, help="Its last day.")
    @click.option("--direction", type=click.Choice(DIRECTIONS, case_sensitive=False), help="Without it, both.")
    @click.option("--id", help="By default it is made from the event's content.")
    @click.option("--reference", help="Where the work papers are; by default the name of --paper.")
    @click.option("--paper", type=click.Path(dir_okay=False, path_type=Path), help="Write the work paper to it.")
    @config_option(required=False, help="Gives the rule sets and time zones. With --broker, the workers' does.")
    @click.option("--rules", metavar="NAME", help="A rule set, such as citizens, in place of the configuration's.")
    @kafka_options
    @functools.wraps(command)
    def with_filing(
        *,
        connection: Connection,
        topics: Topics,
        paper: Path | None,
        config_file: Path | None,
        rules: str | None,
        **given: Any,
    ) -> Any:
        names = ("customer", "state", "received", "kind", "effective", "through", "direction", "id", "reference")
        event = {"received": str(date.today())} | ({"reference": printable(paper.name)} if paper else {})
        event |= {name: printable(str(value)) for name in names if (value := given.pop(name))}
        if event["kind"] == "correction" and "effective" not in event:
            raise click.UsageError("A correction needs --effective, the first day that it corrects.")
        config = load_config(config_file) if config_file else None
        # A study needs no broker, so it asks one only if one is named.
        if config is None and (was_given("broker") or was_given("prefix")) and not rules:
            config = run(_workers_config(connection, topics))
        return command(
            filing=_Filing(event, config, load_rules(rules) if rules else None, paper, not config_file), **given
        )

    return with_filing


@click.group("study")
def command() -> None:
    """Derive a PVU or a PIU by a method that the tariffs name.

    It prints one factor event, ready to publish. How it was reached goes to standard error, and to --paper.

    \b
    Example:
      tollsplit study form-477 --state NY --voip 1200 --total 3000 | tollsplit publish factors -
    """


@command.command("form-477")
@click.option("--voip", type=click.IntRange(0), required=True, help="Retail VoIP subscriptions in the state.")
@click.option("--total", type=click.IntRange(1), required=True, help="All retail voice subscriptions there.")
@click.option("--source", "sources", type=EXISTING_FILE, multiple=True, help="A copy of the filing, for the paper.")
@click.option("--state", type=STATE, required=True, help="The factor's state.")
@_filing_options
def form_477(voip: int, total: int, sources: tuple[Path, ...], filing: _Filing) -> None:
    """Derive a PVU from subscription counts, as on FCC Form 477.

    \b
    Example:
      tollsplit study form-477 --state NY --customer 288 --voip 1200 --total 3000 --received 2026-04-10
    """
    if voip > total:
        raise click.BadParameter(f"{voip} is more than --total {total}, which counts VoIP too.", param_hint="--voip")
    inputs = [Input.of_text(f"voip={voip} total={total}"), *map(Input.of_file, sources)]
    filing.finish(from_subscriptions(voip, total), inputs)


@command.command("calls")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option(
    "--factor",
    type=click.Choice(["pvu", "piu"], case_sensitive=False),
    default="pvu",
    show_default=True,
    help="PVU from each call's ip field, or PIU from where its numbers are.",
)
@click.option("--sample", is_flag=True, help="The calls are a random sample: add a 95% confidence interval.")
@click.option("--margin", type=POINTS, default="5", show_default=True, help="With --sample: warn above these ± points.")
@click.option("--state", type=STATE, help="The factor's state, if the calls are in several.")
@_filing_options
@file_options
def calls(
    files: tuple[str, ...], factor: str, sample: bool, margin: int, filing: _Filing, read_options: ReadOptions
) -> None:
    """Derive a PVU or a PIU from call detail, weighted by minutes.

    The rule set, from --config or --rules, says which minutes count.

    \b
    Example:
      tollsplit study calls q1.csv --customer 288 --rules citizens --received 2026-04-10 --paper q1.txt
      tollsplit study calls sample.csv --customer 288 --factor piu --sample
    """
    customer, state, direction = (filing.event.get(name, "") for name in ("customer", "state", "direction"))
    if factor == "piu" and not customer:
        raise click.UsageError("A PIU is a customer's; give --customer.")
    if not margin:
        raise click.BadParameter("no sample has a margin of 0; give more.", param_hint="--margin")
    if state:
        filing.rules(state)
    question = Question(
        factor, customer, state, direction, filing.event["kind"], date.fromisoformat(filing.event["received"])
    )
    rejects = 0

    def on_reject(reject: Reject) -> None:
        nonlocal rejects
        rejects += 1
        if rejects <= _REJECTS_SHOWN:
            say(f"{place_of(reject.source.as_json())}: {reject.fault}")

    zone = read_options.source_timezone or ZoneInfo("UTC")
    study = CallStudy(question, filing.config or assumed_config(filing.named_rules or default_rules(), zone), on_reject)
    inputs = [_read(path, read_options, study) for path in files]
    if len(study.states) > 1:
        raise click.UsageError(f"The calls are in {listed(sorted(study.states))}; give --state.")
    if study.states and factor == "pvu" and not study.has_ip:
        raise click.UsageError(
            "No call has an ip field; add one (true or false), map it with --column ip=HEADER, or give --factor piu."
        )
    state = state or next(iter(study.states), "")
    rules = filing.rules(state) if state else None
    method = Method.under(rules or default_rules(), question)
    if not method.directions:
        raise click.BadParameter(f"the rule set counts no {direction} minutes; leave it out.", param_hint="--direction")
    tally = study.tally(method)
    tally.left_out["rejected"] = rejects
    if not tally.sample.total_ms:
        raise click.ClickException(" ".join([f"No minutes count. Sought: {method.sentence}", *tally.omissions]))

    assumed = []
    if rules is None and factor == "pvu":
        assumed.append(
            "No rule set was given, so these are the default minutes; --config or --rules gives the tariff's."
        )
    if method.span and not filing.config:
        assumed.append(f"Without --config, days are taken in {zone.key}.")
    filing.finish(from_calls(method, tally, state, assumed, margin if sample else None), inputs)
    if rejects:
        click.get_current_context().exit(SOME_REJECTED)


def _read(path: str, options: ReadOptions, study: CallStudy) -> Input:
    with _on_disk(path) as stored:
        for records in records_of(stored, CDRS, options):
            study.add(replace(records, origin=path))
        return Input.of_file(Path(stored), "" if stored == path else "Standard input" if path == "-" else path)


@contextmanager
def _on_disk(path: str) -> Iterator[str]:
    """The path of a file, or of a copy of a pipe: it is read for the study, and again for its digest."""
    if path != "-" and not Path(path).is_fifo():
        yield path
        return
    with tempfile.NamedTemporaryFile(prefix="tollsplit-input-") as copy, click.open_file(path, "rb") as piped:
        shutil.copyfileobj(piped, copy)
        copy.flush()
        yield copy.name
