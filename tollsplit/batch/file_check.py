"""How a file would be read, and what of it would be rejected."""

import sys
from contextlib import suppress

from models.meter.look_alikes import LookAlikes
from models.meter.meter import Meter
from models.records.cdr import attributed, parse_cdr
from models.records.rejects import Reject
from models.tariff.config import Config
from models.values.errors import BadRecord, quoted
from models.values.fields import Fields
from models.values.wording import counted
from streams.clock import now_ms

from ..console.output import print_lines, print_table
from ..console.terminal import progress, warn
from ..readers import CDRS, RecordFile
from ..rejects.report import RejectReport
from .impressions import Impressions


def print_reading(file: RecordFile, size: int | None, config: Config, names: LookAlikes, wanted: int) -> bool:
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
