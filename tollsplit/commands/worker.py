"""tollsplit worker"""

import logging
import os
import sys
from contextlib import nullcontext
from pathlib import Path

import click

from models.tariff.config_file import load_config
from streams.kafka.connection import Connection
from streams.topics.names import Topics
from streams.topics.provision import Sizing

from ..cli import FAILED, exit_status
from ..console.logs import start_logging
from ..console.options import compression_option, config_option, kafka_options, run, shared, sizing_options

log = logging.getLogger(__name__)


@click.command("worker")
@config_option()
@kafka_options
@sizing_options
@click.option("--recreate-topics", is_flag=True, help="Create anew a topic that was deleted from a prefix in use.")
@shared("--data-dir", type=click.Path(path_type=Path), default="tollsplit-data", help="This worker's own folder.")
@shared("--share-data-dir", is_flag=True, help="Other workers have the same --data-dir: take a free folder in it.")
@shared("--host", default="127.0.0.1", help="Where to serve /metrics, /healthz and /readyz.")
@shared("--port", type=click.IntRange(1, 65535), default=6066, help="Their port.")
@shared(
    "--session-timeout",
    type=click.IntRange(2, 600),
    default=8,
    metavar="SECONDS",
    help="Until a silent worker's partitions move.",
)
@shared(
    "--wait-for-broker",
    type=click.IntRange(0),
    default=30,
    metavar="SECONDS",
    help="At start. Later it waits for ever.",
)
@shared(
    "--commit-interval",
    type=click.IntRange(10, 60_000),
    default=350,
    metavar="MS",
    help="The least time between revisions of a split. More of it makes the billing topic smaller.",
)
@compression_option
@shared("--log-format", type=click.Choice(["text", "json"]), default="text", help="For standard error.")
def command(
    config_file: Path,
    connection: Connection,
    topics: Topics,
    partitions: int,
    replication_factor: int | None,
    recreate_topics: bool,
    data_dir: Path,
    share_data_dir: bool,
    host: str,
    port: int,
    session_timeout: int,
    wait_for_broker: int,
    commit_interval: int,
    codec: int,
    log_format: str,
) -> None:
    """Rate CDRs from Kafka, continuously.

    Start as many as you like with one prefix, each with its own folder and port: they share the partitions.

    \b
    Example:
      tollsplit worker --config config.toml --broker 127.0.0.1:9092 --data-dir data --port 6066
    """
    # Faust takes half a second to import, which `tollsplit --help` shouldn't pay.
    from streams.store.data_folder import first_free_folder
    from streams.worker.worker import Worker, WorkerOptions

    start_logging(log_format)
    sizing = Sizing(partitions, replication_factor, recreate_topics)

    async def work() -> None:
        status = 0
        try:
            with first_free_folder(data_dir) if share_data_dir else nullcontext(data_dir) as own:
                timing = session_timeout, wait_for_broker, commit_interval
                options = WorkerOptions(connection, topics, sizing, own, host, port, *timing, codec)
                await Worker(load_config(config_file), options).run()
        except Exception as error:
            known = exit_status(error)
            log.error("%s", error if known else f"The worker can't go on: {type(error).__name__}", exc_info=not known)
            status = known or FAILED
        # A request to a broker that is away, or a write to a disk that hangs, must not hold up the exit.
        sys.stderr.flush()
        os._exit(status)

    run(work())
