"""What an issue would make and leave out, and what it made, for a person."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from models.invoices.documents import KIND_NAMES, Document, Heading, reasons_named
from models.invoices.drafting import Drafts, Issue
from models.values.wording import beside_name, counted, customer_named, dollars, listed

from ..console.output import Row, figure, print_prose, print_table

_MOST_NAMED = 5


def print_drafts(drafts: Drafts, issue: Issue, names: Mapping[str, str], mend: str, *, is_first: bool) -> None:
    if documents := drafts.documents:
        rows = [_row(document, names) for document in documents]
        sums = [sum(column) for column in zip(*map(_cents_of, documents), strict=True)]
        header = "Customer", "Document", "Usage", "Adjustments", "Amount", "Adjusted for"
        print_table(
            header, rows, title=f"To be issued for {issue.period}", footer=["Total", "", *map(figure, sums), ""]
        )
    for sentence in _left_out(drafts, issue, names, mend):
        print_prose(sentence)
    if documents and issue.opening:
        print_prose("An opening balance is final: what it records is never billed here. Check the period.")
    if documents and is_first and not issue.opening:
        print_prose("No document has been issued on this prefix before, so numbers start at 1.")


def question_about(documents: Sequence[Heading]) -> str:
    kinds = Counter(KIND_NAMES[document.kind].lower() for document in documents)
    what = listed([counted(count, kind) for kind, count in kinds.items()])
    return f"Issue {what}, for {dollars(sum(document.cents for document in documents))} in all?"


def print_issued(issued: Sequence[Heading]) -> None:
    for each in issued:
        whose = customer_named(each.customer, each.names)
        due = f", due {each.due}" if each.due else ""
        print_prose(f"{each.title} for {whose}: {dollars(each.cents)}{due}.", "Issued: ")


def _cents_of(document: Document) -> tuple[int, int, int]:
    adjustments = sum(item.cents for item in document.items if item.reasons)
    return document.cents - adjustments, adjustments, document.cents


def _row(document: Document, names: Mapping[str, str]) -> Row:
    periods = sorted({item.period for item in document.items if item.reasons})
    why = reasons_named(document.items)
    when = listed(periods) if len(periods) < 3 else f"{periods[0]} to {periods[-1]}"
    whose = beside_name(document.customer, names)
    return [whose, KIND_NAMES[document.kind], *map(figure, _cents_of(document)), f"{when}: {why}" * bool(why)]


def _left_out(drafts: Drafts, issue: Issue, names: Mapping[str, str], mend: str) -> Iterator[str]:
    def whose(cents: Mapping[str, int]) -> str:
        codes = [customer_named(code, names) for code in sorted(cents) if cents[code]]
        return counted(len(codes), "customer") if len(codes) > _MOST_NAMED else listed(codes)

    billed = {document.customer for document in drafts.documents}
    for code, states in sorted(drafts.open_states.items()):
        outcome, where = "Left out" if code in billed else "Passed over", listed(sorted(states))
        yield f"{outcome}: customer {customer_named(code, names)}, whose {issue.period} is open in {where}."
    for code, periods in sorted(drafts.reopened.items()):
        yield f"Left out until it closes again: {listed(sorted(periods))} of customer {customer_named(code, names)}."
    for code, keys in sorted(drafts.lacking.items()):
        yield f"Passed over: customer {customer_named(code, names)}, whose document needs {listed(keys)}; {mend}"
    for code in sorted(drafts.recorded):
        yield f"Passed over: customer {customer_named(code, names)}, whose {issue.period} has a document already."
    for code in sorted(drafts.invoiced_earlier):
        yield (
            f"Passed over: customer {customer_named(code, names)}, which was invoiced here for an earlier period. "
            f"If {issue.period} really was billed by other means, name that customer."
        )
    for code in sorted(drafts.unrecorded & billed):
        yield (
            f"Warning: {issue.period} was recorded as already billed, but not all of it for customer "
            f"{customer_named(code, names)}. The rest is billed here in full."
        )
    for period, cents in sorted(drafts.uninvoiced.items()):
        if any(cents.values()):
            yield (
                f"Never invoiced here: {period}, with {dollars(sum(cents.values()))} for {whose(cents)}. "
                "Issue that period, or record it as already billed."
            )
    for period, cents in sorted(drafts.waiting.items()):
        if any(cents.values()):
            moved = f"{period} has moved by {dollars(sum(cents.values()))} for {whose(cents)}"
            advice = " If that was credited already, record it as already credited instead." * bool(issue.opening)
            yield f"{moved}, which the next issue for it or a later period will bill.{advice}"
