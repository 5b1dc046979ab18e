"""tollsplit rate"""

import signal
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import click

from models.meter.look_alikes import LookAlikes
from models.records.decision_messages import DecisionMessage, is_noteworthy
from models.records.messages import Records
from models.records.rejects import Reject
from models.tariff.config_file import load_config
from streams.clock import now_ms
from streams.memory import quieten_collector, reuse_heap
from streams.spool import Spool

from ..batch.impressions import Impressions
from ..batch.pool import meter_all
from ..batch.rater import Rater
from ..batch.split_output import OUTPUTS, print_splits
from ..cli import SOME_REJECTED
from ..console.options import config_option
from ..console.terminal import progress, say, warn
from ..readers import CDRS, FACTORS, FileSet, ReadOptions, file_options
from ..readers.file_set import require_one_standard_input
from ..rejects.files import RejectsFile
from ..rejects.report import RejectReport, cdr_tally, tally


@click.command("rate")
@click.argument("cdr_files", metavar="CDRFILE...", nargs=-1, required=True)
@config_option()
@click.option("--factors", "factor_files", multiple=True, metavar="FILE", help="Factor reports and closes; repeatable.")
@click.option(
    "--rejects",
    "rejects_path",
    type=click.Path(dir_okay=False, readable=False, path_type=Path),
    help="Write the rejects here, as JSON Lines.",
)
@click.option("--output", type=click.Choice(OUTPUTS, case_sensitive=False), default="table", show_default=True)
@file_options
def command(
    cdr_files: tuple[str, ...],
    config_file: Path,
    factor_files: tuple[str, ...],
    rejects_path: Path | None,
    output: str,
    read_options: ReadOptions,
) -> None:
    """Rate files of CDRs, with no broker.

    It reads JSON, CSV, .xlsx, and what Asterisk, FreeSWITCH, Ribbon and EMI write, gzipped or not; - is standard input.
    --format, --set, --column, --map and --source-timezone apply to the CDR files only.

    \b
    Examples:
      tollsplit rate --config config.toml --factors factors.xlsx --rejects rejects.jsonl cdrs.csv
      tollsplit rate --config config.toml --set customer=288 --set direction=orig Master.csv
    """
    config, began_ms = load_config(config_file), now_ms()
    require_one_standard_input([*factor_files, *cdr_files])
    cdrs, factors = FileSet(cdr_files, CDRS, read_options), FileSet(factor_files, FACTORS, read_options.beside_cdrs())
    quieten_collector()
    reuse_heap()
    report, decisions, names = RejectReport(), Counter[str](), LookAlikes(config)
    impressions = Impressions()
    warn(names.take_warnings())

    with ExitStack() as stack:
        stack.enter_context(_tidy_on_sigterm())
        inputs: list[str | Path] = [config_file, *factor_files, *cdr_files]
        rejects_file = stack.enter_context(RejectsFile(rejects_path, inputs)) if rejects_path else None

        def on_reject(reject: Reject) -> None:
            report.add(reject)
            if rejects_file:
                rejects_file.add(reject)

        def on_decision(decision: DecisionMessage) -> None:
            decisions[decision["status"]] += 1
            if is_noteworthy(decision):
                say(f"Factor {decision['id']}: {decision['message']}" if "id" in decision else decision["message"])

        # Factors are read first, to find their mistakes early, and posted last, so that a close covers the CDRs.
        events, event_count = stack.enter_context(Spool[Records]()), 0
        for records in factors.records():
            events.add(records)
            event_count += len(records.texts)
        rater = stack.enter_context(Rater(config, began_ms, on_reject, on_decision))
        with (
            progress("Rating", cdrs.stored_bytes) as advance,
            closing(
                meter_all(config, impressions.sampling(cdrs.pieces(advance)), began_ms, cdrs.stored_bytes)
            ) as all_metered,
        ):
            for metered in all_metered:
                names.look_at(metered.calls)
                impressions.note_calls(metered.calls)
                rater.add_metered(metered)
                rater.keep_books(unless_few=True)
            rater.finish_cdrs()
        for records in events:
            rater.add_factors(records)
            rater.keep_books()
        if rejects_file:
            rejects_file.save()
        print_splits(rater.statement(), output, config.names)

    warn([*names.take_warnings(), *impressions.warnings(config)])
    for note in (*factors.notes, *cdrs.notes):
        say(note)
    say(cdr_tally(rater.outcomes))
    if factor_files:
        decisions["rejected"] = report.records[FACTORS.record]
        decisions["repeated"] = event_count - decisions.total()
        say(tally("factor event", decisions))
    report.tell(f"To sum them up: tollsplit rejects {rejects_path}" if rejects_path else "--rejects FILE keeps them.")
    if report:
        sys.exit(SOME_REJECTED)


@contextmanager
def _tidy_on_sigterm() -> Iterator[None]:
    """Makes SIGTERM an orderly exit.

    The temporary store can run to gigabytes, so a scheduler's SIGTERM must not leave it behind.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
