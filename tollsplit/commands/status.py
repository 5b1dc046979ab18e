"""tollsplit status"""

import json
import time
from datetime import UTC, datetime
from typing import Any

import click
from rich.console import Console
from rich.table import Table
from rich.text import Text

from models.values.wording import counted, duration
from streams.kafka.cluster import connected
from streams.kafka.connection import Connection
from streams.topics.latest import Message
from streams.topics.names import Topics
from streams.topics.status import Status, status_of

from ..cli import FAILED
from ..console.message_lines import decoded, line_of
from ..console.options import kafka_options, run, shared
from ..console.terminal import printable

Report = dict[str, Any]


@click.command("status")
@kafka_options
@shared(
    "--max-lag",
    type=click.IntRange(0),
    default=300,
    metavar="SECONDS",
    help="Fail if a message has waited longer, by its Kafka timestamp.",
)
@shared(
    "--max-quiet",
    type=click.IntRange(0),
    metavar="SECONDS",
    help="Fail if nothing was billed for longer. For traffic that never stops.",
)
@click.option("--output", type=click.Choice(["table", "json"]), default="table", show_default=True)
def command(connection: Connection, topics: Topics, max_lag: int, max_quiet: int | None, output: str) -> None:
    """Show the workers, their lag and the newest bill.

    It asks only the broker. The exit status is 0 if a worker is running and billing keeps up, and 1 if it
    doesn't or Kafka can't be reached.

    \b
    Example:
      tollsplit status --broker 127.0.0.1:9092 --max-lag 60
    """

    async def look() -> Status:
        async with connected(connection) as cluster:
            return await status_of(cluster, topics)

    report = _report(run(look()), topics, time.time())
    problems = _problems(report, max_lag, max_quiet)
    report = {"prefix": topics.prefix, "healthy": not problems, "problems": problems, **report}
    if output == "json":
        click.echo(json.dumps(report))
    else:
        _show(report)
    if problems:
        click.get_current_context().exit(FAILED)


def _report(status: Status, topics: Topics, now: float) -> Report:
    def age_s(sent_ms: int | None) -> float:
        return 0.0 if sent_ms is None else round(max(0.0, now - sent_ms / 1000), 1)

    def billed(message: Message) -> Report:
        sent = datetime.fromtimestamp(min(message.sent_ms / 1000, now), UTC)
        split = {name: value for name, value in (decoded(message) or {}).items() if name != "lines"}
        return {"time": f"{sent:%Y-%m-%dT%H:%M:%SZ}", "age_seconds": age_s(message.sent_ms), "split": split}

    stages = {"meter": topics.cdrs, "factors": topics.factors, "ledger": topics.journal}
    return {
        "group_state": status.group.state,
        "workers": [
            {
                "name": member.name,
                "host": member.host,
                "partitions": {stage: member.partitions.get(topic, []) for stage, topic in stages.items()},
            }
            for member in status.group.members
        ],
        "lag": [
            {"stage": each.stage, "topic": each.topic, "records": each.records, "seconds": age_s(each.oldest_ms)}
            for each in status.backlogs
        ],
        "held_splits": status.held_splits,
        "topic_problems": [
            {"topic": flaw.topic, "setting": flaw.setting, "value": flaw.value, "message": str(flaw)}
            for flaw in status.audit.flaws
        ],
        "topics_not_checked": status.audit.unseen,
        "newest_billing": status.newest_billing and billed(status.newest_billing),
    }


def _problems(report: Report, max_lag_s: int, max_quiet_s: int | None) -> list[str]:
    problems = [] if report["workers"] else ["no worker is running"]
    problems += [
        f"the {lag['stage']} stage is {duration(lag['seconds'])} behind"
        for lag in report["lag"]
        if lag["seconds"] > max_lag_s
    ]
    if report["held_splits"]:
        problems.append(f"the configuration can't price {counted(report['held_splits'], 'split')}")
    newest = report["newest_billing"]
    if max_quiet_s is not None and not newest:
        problems.append("nothing has been billed")
    elif max_quiet_s is not None and newest["age_seconds"] > max_quiet_s:
        problems.append(f"nothing has been billed for {duration(newest['age_seconds'])}")
    return problems


def _show(report: Report) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    if report["healthy"]:
        console.print(f"OK: {report['prefix']} is keeping up.", style="bold green", soft_wrap=True)
    else:
        console.print(f"NOT OK: {'; '.join(report['problems'])}.", style="bold red", soft_wrap=True)
    for flaw in report["topic_problems"]:
        console.print(printable(f"Warning: {flaw['message']}."), style="yellow", soft_wrap=True)
    if report["topics_not_checked"]:
        console.print("The settings of some topics weren't checked: that needs DescribeConfigs.")
    if report["workers"]:
        workers = _table("Worker", "Host", "CDR partitions", "Journal partitions")
        for worker in report["workers"]:
            held = (",".join(map(str, worker["partitions"][stage])) or "-" for stage in ("meter", "ledger"))
            workers.add_row(Text(printable(worker["name"])), Text(printable(worker["host"])), *held)
        console.print("", workers)
        if report["group_state"] != "Stable":
            console.print("The workers are sharing out the partitions anew.")
    lags = _table("Stage", "Topic", "Waiting", "Oldest")
    for column in lags.columns[2:]:
        column.justify = "right"
    for lag in report["lag"]:
        oldest = duration(lag["seconds"]) if lag["records"] else "-"
        lags.add_row(lag["stage"], lag["topic"], f"{lag['records']:,}", oldest)
    console.print("", lags, "")
    if newest := report["newest_billing"]:
        console.print(f"Newest billing message, {duration(newest['age_seconds'])} ago:")
        console.print(line_of("billing", newest["split"]), soft_wrap=True)
    else:
        console.print("Nothing has been billed yet.")


def _table(*headings: str) -> Table:
    table = Table(*headings, box=None, pad_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    return table
