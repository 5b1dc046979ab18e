"""tollsplit check"""

import sys
from contextlib import suppress
from pathlib import Path

import click

from models.meter.look_alikes import LookAlikes
from models.meter.meter import Meter
from models.records.cdr import attributed, parse_cdr
from models.records.rejects import Reject
from models.tariff.config import Config
from models.tariff.config_file import load_config
from models.tariff.doubts import doubts
from models.values.errors import BadRecord, quoted
from models.values.fields import Fields
from models.values.wording import counted
from streams.clock import now_ms

from ..batch.impressions import Impressions
from ..cli import BAD_USAGE, SOME_REJECTED
from ..console.options import config_option
from ..console.output import print_lines, print_table
from ..console.terminal import progress, warn
from ..readers import CDRS, FACTORS, FileError, ReadOptions, RecordFile, file_options, open_file
from ..readers.file_set import require_one_standard_input, stored_bytes
from ..rejects.report import RejectReport

_KINDS = {"cdrs": CDRS, "factors": FACTORS}


@click.command("check")
@click.argument("files", metavar="[FILE]...", nargs=-1)
@config_option()
@click.option("--kind", type=click.Choice(list(_KINDS), case_sensitive=False), help="Else told from the field names.")
@click.option("--rows", type=click.IntRange(0, 1000), default=5, show_default=True, help="How many records to show.")
@file_options
def command(files: tuple[str, ...], config_file: Path, kind: str | None, rows: int, read_options: ReadOptions) -> None:
    """Check a configuration, and show how files would be read.

    Nothing is rated or sent. The exit status is 2 if a file can't be read, and 3 if records would be rejected.

    \b
    Example:
      tollsplit check --config config.toml cdrs.csv factors.xlsx
    """
    config = load_config(config_file)
    require_one_standard_input(files)
    _print_config(config)
    statuses, names = set(), LookAlikes(config)
    sys.stdout.flush()
    warn([*doubts(config), *names.take_warnings()])
    for path in files:
        print_lines([""])
        try:
            with open_file(path, _KINDS.get(kind or ""), read_options) as file:
                if _print_file(file, stored_bytes([path]), config, names, rows):
                    statuses.add(SOME_REJECTED)
        except FileError as error:
            sys.stdout.flush()
            error.show()
            statuses.add(BAD_USAGE)
        warn(names.take_warnings())
    sys.exit(min(statuses, default=0))


def _print_config(config: Config) -> None:
    parts = {"state": len(config.states), "end office": len(config.end_offices), "customer": len(config.bill_days)}
    parts |= {"trunk group": len(config.trunks.groups)} if config.trunks.groups else {}
    print_table(
        ("State", "Rules", "Time zone", "Rate rows", "Rates from", "Elements"),
        (
            (
                state,
                tariff.rules.name,
                tariff.zone.key,
                len(tariff.rates),
                str(min((rate.effective for rate in tariff.rates), default="")),
                ", ".join(sorted({rate.element for rate in tariff.rates})),
            )
            for state, tariff in sorted(config.states.items())
        ),
        title=f"{config.file} is valid: {', '.join(counted(count, noun) for noun, count in parts.items())}.",
    )


def _print_file(file: RecordFile, size: int | None, config: Config, names: LookAlikes, wanted: int) -> bool:
    """Whether any record would be rejected. It reads to the end, where a date may contradict the rest."""
    report, meter, impressions, count, set_aside = RejectReport(), Meter(config), Impressions(), 0, 0
    first: list[tuple[int, Fields]] = []
    with progress("Checking", size) as advance:
        for records in file.records():
            count += len(records.texts)
            for index in range(len(records.texts)):
                if len(first) == wanted:
                    break
                with suppress(BadRecord):
                    record = records.fields(index)
                    first.append(
                        (records.source(index).offset, _completed(record, config) if file.kind == CDRS else record)
                    )
            if file.kind == CDRS:
                # Conflicts only rating finds.
                calls, rejects = meter.read_cdrs(records, now_ms())
                names.look_at(calls)
                impressions.of(file.name).look_at(records)
                impressions.note_calls(calls)
                set_aside += calls.set_aside
            else:
                events = (meter.read_factor(records, index, now_ms()) for index in range(len(records.texts)))
                rejects = [event for event in events if isinstance(event, Reject)]
            for reject in rejects:
                report.add(reject)
            advance(file.bytes_read)

    fields = [field for field in file.kind.fields if any(field in record for _, record in first)]
    columns = [field if source == field else f"{field} from {quoted(source)}" for field, source in file.columns.items()]
    facts = {
        "Format": file.format,
        "Encoding": file.encoding,
        "Columns": ", ".join(columns if file.has_columns else dict.fromkeys([*columns, *fields])),
        "Where empty": ", ".join(f"{field} is {quoted(value)}" for field, value in file.options.defaults.items()),
        "Set aside": f"{counted(set_aside, 'call')} on no access trunk" * bool(set_aside),
        "Dates": _how_dates_are_read(file),
    }
    print_lines([f"{file.name}: {counted(count, file.kind.noun)}"])
    print_lines(f"  {name + ':':<13}{fact}" for name, fact in facts.items() if fact)
    print_lines(f"  {'Note:':<13}{note}" for note in file.notes)
    if first:
        print_lines([""])
        print_table(("Line", *fields), ([line, *(_shown(record.get(f)) for f in fields)] for line, record in first))
    if report:
        print_lines(["", f"{report.totals} would be rejected:", *(f"  {line}" for line in report.lines)])
    sys.stdout.flush()
    warn(impressions.warnings(config))
    return bool(report)


def _completed(record: Fields, config: Config) -> Fields:
    """With what the trunk groups and prefixes give where it states none."""
    with suppress(BadRecord):
        stated = parse_cdr(record)
        whole = attributed(stated, config)
        told = ((name, getattr(whole, name)) for name in ("customer", "direction", "route", "end_office"))
        return {**record, **{name: value for name, value in told if value != getattr(stated, name)}}
    return record


def _how_dates_are_read(file: RecordFile) -> str:
    order = f"04/03/2026 is {'4 March' if file.options.day_first else 'April 3'}"
    zone = file.options.source_timezone or "the state's zone"
    return f"{order}; a time with no offset is in {zone}" if file.kind == CDRS else order


def _shown(value: object) -> str:
    return "" if value is None else value if isinstance(value, str) else quoted(value)
