"""The tables of the workbench's reports, and what a clerk can do with each row."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from functools import partial
from typing import Any, overload

from models.invoices.documents import KIND_NAMES, Heading
from models.records.journal import Account
from models.records.loads import Load
from models.tariff.config import Config, names_in
from models.values.periods import period_days
from models.values.wording import beside_name, counted

from ..clerk.loads import status_of
from ..console.output import Row, figure, heading_of
from ..desk.calls import CALL_FIELDS, CallsBehind, call_fields
from ..desk.factor_reports import Reports
from ..desk.factors_in_force import NAMES, rows_in_force
from ..desk.findings import Found
from ..invoices.forms import MEDIA_TYPES
from ..page.listing import Link, Listing
from ..rejects.summary import Listed, Suspense
from .acts import FACTOR_LABELS
from .records import Deed


def _customer(code: str, names: Mapping[str, str]) -> str:
    return Link.to(beside_name(code, names), "/customer", code=code) if code else ""


def factors_on(day: date, reports: Reports, billed: Iterable[Account], config: Config | None) -> list[Listing]:
    found: list[dict[str, Any]] = [
        dict(zip(NAMES, row, strict=True)) for row in rows_in_force(day, reports, billed, config)
    ]

    def row(each: dict[str, Any], *more: str) -> Row:
        whose = _customer(each["customer"], names_in(config)) or "The company"
        return [whose, each["state"], FACTOR_LABELS[each["factor"]], *(each[name] for name in more)]

    def links(each: dict[str, Any], **acts: str) -> list[Link]:
        whose = {name: each[name] for name in ("customer", "state", "id" if each["id"] else "factor")}
        return [Link.to(text, f"/do/factor-{act}", **whose) for act, text in acts.items()]

    for each in found:
        each["days"] = f"{each['from']} to {each['through']}" if each["through"] else f"From {each['from']}"
        each["days"] += f", but {each['status']}" * (each["status"] != "in force")
    details = "direction", "percent", "id", "received", "days"
    return [
        Listing(
            "unreported",
            "Nothing in force",
            ("Customer", "State", "Factor", "Direction", "Status", "Default"),
            [each for each in found if not each["id"]],
            lambda each: row(each, "direction", "status", "percent"),
            actions=lambda each: links(each, add="Enter"),
            empty="Everyone who has calls has reported.",
        ),
        Listing(
            "in-force",
            "In force",
            ("Customer", "State", "Factor", *map(heading_of, details)),
            [each for each in found if each["id"]],
            lambda each: row(each, *details),
            actions=lambda each: links(each, amend="Amend", withdraw="Withdraw"),
        ),
    ]


def findings(period: str, found: list[Found], config: Config | None) -> Listing:
    def row(each: Found) -> Row:
        return [each.title(names_in(config)), " ".join(each.finding.sentences), figure(abs(each.finding.cents))]

    def corrections(each: Found) -> list[Link]:
        finding = each.finding
        first, last = period_days(period, config.bill_day(finding.customer) if config else 1)
        whose = {"customer": finding.customer, "state": finding.state, "kind": "correction"}
        terms = whose | {"effective": first, "through": last, "basis": "call_detail" * (finding.kind == "piu")}
        if finding.kind == "piu":
            report = {"factor": "piu", "percent": finding.compared_with, "id": f"audit-piu-{period}"}
            return [Link.to("Correct the PIU", "/do/factor-add", **terms, **report)]
        if finding.kind == "pvu_jump":
            report = {"factor": "pvu_customer", "id": f"audit-pvu-{period}"}
            return [Link.to("Correct the PVU", "/do/factor-add", **terms, **report)]
        return [Link.to("Upload calls", "/do/publish")] * (finding.kind == "shortfall")

    title = f"{counted(len(found), 'finding')}{', largest stake first' * (len(found) > 1)}"
    header = "Finding", "Detail", "At stake ($)"
    return Listing("findings", title, header, found, row, actions=corrections, empty="Nothing looks wrong.")


def calls(behind: CallsBehind) -> Listing:
    def row(fields: dict[str, str]) -> Row:
        return [Decimal(value) if name == "seconds" else value for name, value in fields.items()]

    title = counted(len(behind.calls), "call")
    return Listing(
        "calls", title, list(map(heading_of, CALL_FIELDS)), behind.calls, lambda each: row(call_fields(each))
    )


def history(deeds: Sequence[Deed], names: Mapping[str, str]) -> Listing:
    def row(deed: Deed) -> Row:
        return [
            deed.at.replace("T", " ").rstrip("Z"),
            deed.by,
            deed.subject,
            _customer(deed.customer, names),
            deed.words,
        ]

    newest_first = sorted(deeds, key=lambda deed: deed.at)[::-1]
    return Listing(
        "history", counted(len(deeds), "act"), ("When (UTC)", "Who", "About", "Customer", "What"), newest_first, row
    )


def loads(found: Sequence[Load], undone: Mapping[str, str]) -> Listing:
    def row(load: Load) -> Row:
        span = " to ".join(dict.fromkeys((load.first_day, load.last_day)))
        what = load.records, load.rejected, span, shlex.join(load.options), status_of(load, undone)
        return [load.file, load.id, load.at.replace("T", " ").rstrip("Z"), load.by, *what]

    return Listing(
        "loads",
        counted(len(found), "load"),
        ("File", "Load", "When (UTC)", "Who", "Sent", "Rejected", "Days", "Options", "Status"),
        found[::-1],
        row,
        actions=lambda load: [Link.to("Undo", "/do/undo", load=load.id)] * (load.id not in undone),
        empty="No file has been published.",
    )


def documents(headings: Sequence[Heading]) -> Listing:
    def row(each: Heading) -> Row:
        whose = _customer(each.customer, each.names)
        dates = each.period, str(each.date), str(each.due or "")
        number = Link.to(str(each.number), "/document", number=each.number, form="html")
        return [number, KIND_NAMES[each.kind], whose, *dates, figure(each.cents), each.by]

    def forms(each: Heading) -> list[Link]:
        return [
            Link.to(form.upper(), "/document", number=each.number, form=form) for form in MEDIA_TYPES if form != "html"
        ]

    return Listing(
        "documents",
        counted(len(headings), "document"),
        ("Number", "Document", "Customer", "Period", "Date", "Due", "Amount", "By"),
        headings[::-1],
        row,
        ["Total", *[""] * 5, figure(sum(each.cents for each in headings)), ""],
        forms,
        "No document has been issued.",
    )


class _Rejects(Sequence[Listed]):
    """They stay on disk until a page of them is asked for."""

    def __init__(self, suspense: Suspense, status: str, cause: tuple[str, str] | None) -> None:
        self._some = partial(suspense.listed, status, cause)
        counts = (each.count for each in suspense.summary() if (each.reason, each.cause) == cause)
        self._count = next(counts, 0) if cause else suspense.statuses[status]

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, at: int) -> Listed: ...

    @overload
    def __getitem__(self, at: slice) -> list[Listed]: ...

    def __getitem__(self, at: int | slice) -> Listed | list[Listed]:
        if isinstance(at, int):
            return self._some(at, 1)[0]
        first, end, _ = at.indices(self._count)
        return self._some(first, end - first)


def rejects(suspense: Suspense, status: str, cause: tuple[str, str] | None) -> Listing:
    """A cause narrows only those that wait."""
    acts = {"waiting": ("replay", "dismiss"), "dismissed": ("restore",)}.get(status, ())
    found, width = _Rejects(suspense, status, cause if status == "waiting" else None), 5 + (status == "dismissed")
    return Listing(
        "rejects",
        f"{counted(len(found), 'reject')}, {status}",
        ("Id", "Reason", "Minutes", "Place", "What is wrong", "Dismissed because")[:width],
        found,
        lambda each: each[:width],
        actions=lambda each: [Link.to(act.capitalize(), f"/do/{act}", id=each.id) for act in acts],
    )
