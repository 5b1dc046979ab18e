"""tollsplit demo"""

import asyncio
import os
import secrets
import signal
import socket
import tempfile
import uuid
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import NamedTuple

import click
from rich.console import Console

from models.tariff.config_file import load_config
from streams.clock import now_ms
from streams.kafka.connection import Connection
from streams.topics.names import Topics

from ..console.options import KEY_PASSWORD_VARIABLE, PASSWORD_VARIABLE, Command, kafka_options, run, was_given
from ..demo.backends import Child, in_process, on_kafka
from ..demo.local_kafka import KAFKA_VERSION, LocalKafka, free_port, jars_are_cached, what_is_missing
from ..demo.story import Story, send_steadily
from ..demo.switch import MadeUpSwitch
from ..demo.traffic import CONFIG_FILE, Traffic
from ..workbench.users import User, changing_users

_ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class _Show(NamedTuple):
    """How the story is to be told. `ports` are by their options' names."""

    seed: int
    keep_running: bool
    outbox: Path | None
    ports: dict[str, int]
    console: Console


def _port_option(name: str, what: str) -> Callable[[Command], Command]:
    return click.option(name, type=click.IntRange(1, 65535), help=f"For {what}. By default any that is free.")


def _checked_ports(given: dict[str, int | None]) -> dict[str, int]:
    """Finds a port that is taken now, and not when a command that needs it has ended in the middle of the story."""
    with ExitStack() as held:
        for name, port in given.items():
            try:
                held.enter_context(socket.create_server(("127.0.0.1", port or 0)))
            except OSError as error:
                mend = f"{port} can't be used ({os.strerror(error.errno or 0)}); give another."
                raise click.BadParameter(mend, param_hint=f"--{name.replace('_', '-')}") from None
    return {name: port or free_port() for name, port in given.items()}


@click.command("demo")
@kafka_options
@click.option(
    "--keep-running", is_flag=True, help="After the story, stay up with steady traffic and a login until Ctrl-C."
)
@click.option("--traffic-only", is_flag=True, help="Only send steady traffic, to the --broker and --prefix given.")
@click.option(
    "--to",
    "inbox",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="With --traffic-only: write the calls here as a switch would, for publish --follow.",
)
@click.option(
    "--invoices-to", "outbox", type=click.Path(file_okay=False, path_type=Path), help="Write its documents' PDFs here."
)
@click.option("--seed", type=int, default=1, show_default=True, help="For the made-up traffic.")
@_port_option("--page-port", "the page")
@_port_option("--metrics-port", "the worker's metrics")
@_port_option("--follower-port", "the follower's metrics")
@_port_option("--kafka-port", "its own Kafka")
def command(
    connection: Connection,
    topics: Topics,
    keep_running: bool,
    traffic_only: bool,
    inbox: Path | None,
    outbox: Path | None,
    seed: int,
    **given_ports: int | None,
) -> None:
    """Start Kafka and a worker, and rate a made-up month.

    Without --broker it starts a Kafka of its own, which needs Java 17 and Maven. Without --prefix it makes up a new
    one, so that made-up calls never reach real bills.

    \b
    Example:
      tollsplit demo --keep-running
    """
    console = Console(highlight=False, soft_wrap=True)
    if inbox and not traffic_only:
        raise click.UsageError("--to goes with --traffic-only.")
    if traffic_only:
        if not (was_given("broker") and was_given("prefix")):
            raise click.UsageError("--traffic-only sends made-up calls, so name both --broker and --prefix.")
        run(_until_signalled(_traffic_only(connection, topics, inbox, seed)))
        return
    if not was_given("prefix"):
        topics = Topics(f"demo-{uuid.uuid4().hex[:6]}")
    show = _Show(seed, keep_running, outbox, _checked_ports(given_ports), console)
    for number in _ENDING_SIGNALS:
        signal.signal(number, signal.default_int_handler)
    with ExitStack() as started:
        folder = Path(started.enter_context(tempfile.TemporaryDirectory(prefix="tollsplit-demo-")))
        if not was_given("broker"):
            if missing := what_is_missing():
                console.print(f"No broker and no {missing} to start one, so the same meter and ledger run in process.")
                config = load_config(CONFIG_FILE)
                run(Story(started.enter_context(in_process(config)), config, seed, console, outbox).tell())
                return
            first_time = "" if jars_are_cached() else " (the first time, Maven fetches about 110 MB)"
            console.print(f"Starting Apache Kafka {KAFKA_VERSION} on loopback{first_time}.")
            with console.status(""):
                kafka = LocalKafka(folder / "kafka", ports=[show.ports["kafka_port"]])
                connection = Connection(started.enter_context(kafka).address)
        if not run(_on_kafka(topics.only(connection), topics, folder, show)):
            raise KeyboardInterrupt


async def _until_signalled(work: Awaitable[object]) -> bool:
    """Whether the work ended by itself. Later signals are ignored, so that clearing up can finish."""
    task = asyncio.ensure_future(work)

    def end() -> None:
        if not task.cancelling():
            task.cancel()

    for number in _ENDING_SIGNALS:
        asyncio.get_running_loop().add_signal_handler(number, end)
    with suppress(asyncio.CancelledError):
        await task
        return True
    return False


async def _traffic_only(connection: Connection, topics: Topics, inbox: Path | None, seed: int) -> None:
    async with on_kafka(connection, topics) as venue:
        if not await venue.holds_only_the_demo():
            raise _in_use(topics)
        # Straight to Kafka, so that a later run knows the prefix for the demo's even if no follower has run.
        await venue.send_cdrs(Traffic(seed).calls(1, now_ms() - 60_000, now_ms()))
        venue.switch = MadeUpSwitch(inbox) if inbox else None
        await send_steadily(venue, seed)


def _in_use(topics: Topics) -> click.UsageError:
    return click.UsageError(f"Prefix {topics.prefix} is in use, and the demo's calls are made up; give another.")


async def _on_kafka(connection: Connection, topics: Topics, folder: Path, show: _Show) -> bool:
    """Whether the story was told to its end."""
    seed, keep_running, outbox, ports, console = show
    async with on_kafka(connection, topics) as venue:
        if not await venue.is_unused():
            raise _in_use(topics)
        worker_port, page_port = ports["metrics_port"], ports["page_port"]
        login, password = [], secrets.token_urlsafe(12)
        if keep_running:
            with changing_users(folder / "users.json") as users:
                users["demo"] = User.with_password("clerk", password)
            login = ["--users", str(folder / "users.json")]
        (inbox := folder / "inbox").mkdir()
        venue.switch, common = MadeUpSwitch(inbox), ["--broker", connection.broker, "--prefix", topics.prefix]
        commands = [
            ["worker", "--config", CONFIG_FILE, "--port", worker_port, "--data-dir", folder / "worker"],
            ["serve", "--config", CONFIG_FILE, "--port", page_port, *login],
            ["publish", "cdrs", "--follow", inbox, "--port", ports["follower_port"], "--data-dir", folder / "follower"],
        ]
        with ExitStack() as started:
            for arguments in commands:
                child = Child([*arguments, *common], _access(connection), folder / f"{arguments[0]}.log")
                venue.children.append(started.enter_context(closing(child)))
            console.print(f"Kafka    {connection.broker}, prefix {topics.prefix}", markup=False)
            console.print(f"Calls    {inbox}, as raw records with trunk groups", markup=False)
            console.print(f"Page     http://127.0.0.1:{page_port}/")
            if login:
                console.print(f"Login    demo, with the password {password}", markup=False)
            console.print(f"Metrics  http://127.0.0.1:{worker_port}/metrics")
            told = await _until_signalled(Story(venue, load_config(CONFIG_FILE), seed, console, outbox).tell())
            if told and keep_running:
                console.print(f"\nTraffic goes on until Ctrl-C. The page is at http://127.0.0.1:{page_port}/")
                console.print(f"Log in as demo, with the password {password}", markup=False)
                await _until_signalled(send_steadily(venue, seed))
            elif told:
                console.print("To stay and look around, add --keep-running (make demo ARGS=--keep-running).")
            return told


def _access(connection: Connection) -> dict[str, str]:
    """The demo's own TLS and SASL options, as the environment of the commands that it starts."""
    if not (connection.tls or connection.sasl):
        return {}
    options = click.get_current_context().params
    hidden = {name: os.environ[name] for name in (PASSWORD_VARIABLE, KEY_PASSWORD_VARIABLE) if name in os.environ}
    return hidden | {
        f"TOLLSPLIT_{name.upper()}": str(value)
        for name, value in options.items()
        if value and name.startswith(("tls", "sasl"))
    }
