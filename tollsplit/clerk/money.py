"""A trial's effect in money, for a person."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from models.values.wording import counted, dollars, signed

from ..console.output import Row, figure, print_lines, print_table, with_names
from .draft import Moved


def print_changes(splits: list[Moved], names: Mapping[str, str]) -> None:
    """What each customer's periods come to before and after, closed periods apart."""
    moved = {_bill_of(split) for split in splits if split.before.totals != split.after.totals}
    if not moved:
        print_lines(["No bill would change."])
    titles = {False: "Open periods", True: "Closed periods, which would get adjustments"}
    for is_closed, title in titles.items():
        if bills := [split for split in splits if split.is_closed == is_closed and _bill_of(split) in moved]:
            sums = _by_bill(
                (split, split.before.totals.cents, split.after.totals.cents, split.cents) for split in bills
            )
            _print(title, ("Now", "After", "Change"), sums, names)


def print_closing(splits: list[Moved], names: Mapping[str, str]) -> None:
    """What a close would make final."""
    closing = [split for split in splits if split.is_closed and not split.was_closed and split.after.totals.calls]
    if closing:
        sums = _by_bill((split, split.after.totals.cents) for split in closing)
        _print(f"{counted(len(closing), 'split')} would be final", ("Amount",), sums, names)
    else:
        print_lines(["No split would be made final."])


def print_reopening(splits: list[Moved], names: Mapping[str, str]) -> None:
    """What a reopen would return to running."""
    figures = [
        (
            split,
            split.before.billed.cents,
            split.after.totals.cents,
            split.after.totals.cents - split.before.billed.cents,
        )
        for split in splits
        if split.before.billed and not split.is_closed and (split.before.billed.calls or split.after.totals.calls)
    ]
    if figures:
        title = f"{counted(len(figures), 'split')} would run again, and the next close would replace what was billed"
        _print(title, ("Billed", "Now", "Difference"), _by_bill(figures), names)
    else:
        print_lines(["No split would be reopened."])


def net_change(splits: list[Moved]) -> str:
    return signed(dollars(sum(split.cents for split in splits)))


def _bill_of(split: Moved) -> tuple[str, str, bool]:
    return split.key.customer, split.key.period, split.is_closed


def _by_bill(figures: Iterable[tuple[Moved, *tuple[int, ...]]]) -> dict[tuple[str, str], list[int]]:
    columns: dict[tuple[str, str], list[list[int]]] = defaultdict(list)
    for split, *cents in figures:
        columns[split.key.customer, split.key.period].append(cents)
    return {bill: list(map(sum, zip(*rows, strict=True))) for bill, rows in sorted(columns.items())}


def _print(
    title: str, headings: tuple[str, ...], sums: dict[tuple[str, str], list[int]], names: Mapping[str, str]
) -> None:
    rows: list[Row] = [[*bill, *map(figure, cents)] for bill, cents in sums.items()]
    total: Row = ["Total", "", *(figure(sum(column)) for column in zip(*sums.values(), strict=True))]
    print_table(("Customer", "Period", *headings), with_names(rows, 0, names), title=title, footer=total)
    print_lines([""])
