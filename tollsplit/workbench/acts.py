"""What a clerk can do. Each act is a form in front of the code that its command runs."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import NamedTuple

from models.invoices.drafting import Issue
from models.meter.look_alikes import LookAlikes
from models.records.factors import FACTORS, KINDS
from models.records.orders import Close, PeriodOrder, Reopen
from models.values import fields, limits
from models.values.traffic import DIRECTIONS
from streams.topics.provision import Sizing

from ..batch.file_check import print_reading
from ..clerk.acts import clerk_at
from ..clerk.factor_acts import (
    Sought,
    add_factors,
    amend_by_sheet,
    amend_factor,
    read_sheet,
    typed_factor,
    withdraw_factor,
)
from ..clerk.loads import undo_load
from ..clerk.periods import order_period
from ..clerk.publishing import publish_files
from ..clerk.reject_acts import Choice, Rejects
from ..console.asking import Asking
from ..console.options import run
from ..console.terminal import say, warn
from ..desk.arguments import CUSTOMER, PERIOD, STATE
from ..desk.sources import Source
from ..desk.workers import ask_workers
from ..invoices.issuing import Outcome, issue_documents
from ..readers import CDRS, open_file
from .forms import FILE_FIELDS, SWITCH_FIELDS, Field, Filled

_ROWS_SHOWN = 5


class Act(NamedTuple):
    """`run` shows the effect and asks, as a command does. `section` is the part of the page that it belongs to."""

    name: str
    title: str
    about: str
    section: str
    fields: Sequence[Field]
    run: Callable[[Filled, Source, Asking], object]


def _fixed(*names: str) -> list[Field]:
    return [Field(name, name.capitalize(), kind="fixed") for name in names]


def _day(name: str, label: str, hint: str, *, is_required: bool = False) -> Field:
    return Field(name, label, lambda text: fields.day(name, text), is_required=is_required, hint=hint)


def _percent(text: str) -> str:
    fields.percent_bp("percent", text)
    return text


FACTOR_LABELS = dict(zip(FACTORS, ("PIU", "Toll-free PIU", "Customer's PVU", "Company's PVU"), strict=True))
_REPORT = (
    Field("factor", "Factor", kind="choice", is_required=True, choices={"": "Choose one", **FACTOR_LABELS}),
    Field("percent", "Percent", _percent, is_required=True, hint="0 to 100, such as 40 or 0.4%."),
    _day("received", "Received", "The day on which the company got the report, such as 2026-02-10.", is_required=True),
    Field("kind", "Kind", kind="choice", choices={each: each.capitalize() for each in KINDS}),
    _day("effective", "Effective", "Its first day. A correction needs one; for an update the tariff decides."),
    _day("through", "Through", "Its last day, if it has one."),
    Field("direction", "Direction", kind="choice", choices={"": "Both", **{e: e.capitalize() for e in DIRECTIONS}}),
    Field("basis", "Basis", hint="How it was derived, such as traffic_study.", is_further=True),
    Field("reference", "Reference", hint="Where the work papers are.", is_further=True),
)
_PERIOD = Field("period", "Period", PERIOD, is_required=True, hint="Such as 2026-03.")
_ONE_CUSTOMER = Field("customer", "Customer", CUSTOMER, hint="Its code. Leave it empty for every customer.")
_PERIOD_ORDER = _PERIOD, _ONE_CUSTOMER, Field("state", "State", STATE, hint="Leave it empty for every state.")
_FILE = Field("file", "File", kind="file", is_required=True)
_REJECTS = _fixed("reason", "cause", "id")


def _report_fields(form: Filled) -> dict[str, object]:
    return {each.name: form.values[each.name] for each in _REPORT}


def _sought(form: Filled) -> Sought:
    return Sought(form.values["id"] or "", form.values["customer"] or "", form.values["state"])


def _add(form: Filled, source: Source, asking: Asking) -> object:
    given, values = {name: value for name, value in _report_fields(form).items() if value is not None}, form.values
    factor = typed_factor(values["customer"], values["state"], values["id"], given)
    return run(add_factors([factor], asking, source.connection, source.topics))


def _amend(form: Filled, source: Source, asking: Asking) -> object:
    return run(amend_factor(_sought(form), _report_fields(form), asking, source.connection, source.topics))


def _withdraw(form: Filled, source: Source, asking: Asking) -> object:
    return run(withdraw_factor(_sought(form), asking, source.connection, source.topics))


def _sheet(form: Filled, source: Source, asking: Asking) -> object:
    rows = read_sheet(form.values["file"].path, form.read_options())
    return run(amend_by_sheet(rows, asking, source.connection, source.topics))


def _publish(form: Filled, source: Source, asking: Asking) -> object:
    upload, options = form.values["file"], form.read_options()
    options.require_fields_of(CDRS)
    if asking.dry_run and (config := source.ask(lambda cluster: ask_workers(cluster, source.topics)).config):
        with open_file(upload.path, CDRS, options) as file:
            print_reading(file, upload.size, config, names := LookAlikes(config), _ROWS_SHOWN)
        warn(names.take_warnings())
    elif asking.dry_run:
        say("How the file would be read can't be shown until a worker has run.")
    return publish_files(CDRS, [upload.path], options, source.connection, source.topics, Sizing(), asking, wait=True)


def _undo(form: Filled, source: Source, asking: Asking) -> object:
    return run(undo_load(source.connection, source.topics, form.values["load"] or "", asking))


def _choice(form: Filled) -> Choice:
    return Choice(*((form.values[each.name],) if form.values[each.name] else () for each in _REJECTS))


def _replay(form: Filled, source: Source, asking: Asking) -> None:
    Rejects(None, source.connection, source.topics).replay(_choice(form), asking, Sizing())


def _dismiss(form: Filled, source: Source, asking: Asking) -> None:
    Rejects(None, source.connection, source.topics).dismiss(_choice(form), form.values["because"], asking)


def _restore(form: Filled, source: Source, asking: Asking) -> None:
    Rejects(None, source.connection, source.topics).restore(_choice(form), asking)


def _ordering(kind: type[PeriodOrder]) -> Callable[[Filled, Source, Asking], object]:
    def order(form: Filled, source: Source, asking: Asking) -> object:
        asked = kind(form.values["period"], form.values["customer"] or "", form.values["state"] or "", asking.by)
        return run(order_period(source.connection, source.topics, asked, asking))

    return order


def _issue(form: Filled, source: Source, asking: Asking) -> object:
    values = form.values
    asked = Issue(values["period"], date.today(), values["customer"] or "", values["opening"] or "", asking.by)

    async def issuing() -> Outcome:
        async with clerk_at(source.connection, source.topics) as clerk:
            return await issue_documents(clerk, asked, source.config, asking)

    return run(issuing())


_ALL = (
    Act(
        "factor-add",
        "Enter a factor",
        "A PIU or a PVU that a carrier has reported, the company's own PVU, or an audit's correction.",
        "factors",
        [
            Field("customer", "Customer", CUSTOMER, hint="Its code. Leave it empty for the company's PVU."),
            Field("state", "State", STATE, is_required=True, hint="Such as NY."),
            *_REPORT,
            Field(
                "id", "Id", hint="By default it is made from the factor, the direction and the day.", is_further=True
            ),
        ],
        _add,
    ),
    Act(
        "factor-amend",
        "Amend a factor",
        "Bills will be as if the report had been sent so. This also brings back one that was withdrawn.",
        "factors",
        [*_fixed("id", "customer", "state"), *_REPORT],
        _amend,
    ),
    Act(
        "factor-withdraw",
        "Withdraw a factor",
        "Bills will be as if the report had never been sent.",
        "factors",
        _fixed("id", "customer", "state"),
        _withdraw,
    ),
    Act(
        "sheet",
        "Upload the carriers' sheet",
        "New reports are added, and those that it now gives differently are amended. One bad row stops it all.",
        "factors",
        [*FILE_FIELDS, _FILE],
        _sheet,
    ),
    Act(
        "publish",
        "Upload calls",
        "CSV, JSON, a workbook, or a switch's own file, gzipped or not. You see first how it would be read.",
        "loads",
        [*SWITCH_FIELDS, *FILE_FIELDS, _FILE],
        _publish,
    ),
    Act("undo", "Undo a load", "Bills will be as if that file had never been sent.", "loads", _fixed("load"), _undo),
    Act("replay", "Replay rejects", "Send them again, once their cause is mended.", "rejects", _REJECTS, _replay),
    Act(
        "dismiss",
        "Dismiss rejects",
        "For those that were mended at their source, or that need no bill. They can be restored.",
        "rejects",
        [
            *_REJECTS,
            Field(
                "because",
                "Because",
                lambda text: fields.text("the reason", text, limits.NOTE_CHARACTERS),
                is_required=True,
                hint="It is kept with them.",
            ),
        ],
        _dismiss,
    ),
    Act("restore", "Restore rejects", "Have dismissed rejects wait again.", "rejects", _REJECTS, _restore),
    Act(
        "close",
        "Close a period",
        "You see what to check first. After the close, any change comes as an adjustment.",
        "customers",
        _PERIOD_ORDER,
        _ordering(Close),
    ),
    Act(
        "reopen",
        "Reopen a period",
        "It runs again until the next close. Documents that were issued for it stand.",
        "customers",
        _PERIOD_ORDER,
        _ordering(Reopen),
    ),
    Act(
        "issue",
        "Issue invoices and credit memos",
        "Each customer gets one document, for its closed bills less what was invoiced. It can't be taken back.",
        "invoices",
        [
            _PERIOD,
            _ONE_CUSTOMER,
            Field(
                "opening",
                "Billed by other means",
                kind="choice",
                choices={"": "No", "billed": "Yes: record it as already billed", "owed": "Yes, and already credited"},
                hint="An opening balance is recorded, and nothing is to be sent.",
                is_further=True,
            ),
        ],
        _issue,
    ),
)
ACTS = {act.name: act for act in _ALL}
