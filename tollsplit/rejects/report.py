"""What a command says of the records that it rejected."""

from collections import Counter
from collections.abc import Callable

from models.ledger.standing import OUTCOMES
from models.records.rejects import Reject, RejectMessage, place_of
from models.values.wording import counted

from ..console.terminal import say

_SHOWN = 20
_WORDS = {"repeat": "repeated", "set_aside": "set aside"}


def described(reject: Reject) -> str:
    return f"{place_of(reject.source.as_json())}: {reject.fault.message}"


def tally(noun: str, outcomes: Counter[str]) -> str:
    """How many records there were, and how many had each outcome."""
    parts = ", ".join(f"{count:,} {outcome}" for outcome, count in outcomes.items() if count)
    return f"{counted(outcomes.total(), noun)}{': ' * bool(parts)}{parts}."


def cdr_tally(outcomes: Counter[str]) -> str:
    return tally("CDR", Counter({_WORDS.get(each, each): outcomes[each] for each in OUTCOMES}))


class RejectReport:
    """Keeps the first few, and the first of each further cause, so that a flood of one fault hides no other."""

    def __init__(self) -> None:
        self.reasons = Counter[str]()
        self.records = Counter[str]()
        self.lines: list[str] = []
        self._causes: set[str] = set()

    def __len__(self) -> int:
        return self.reasons.total()

    def add(self, reject: Reject) -> None:
        fault = reject.fault
        self._add(reject.record, fault.reason, fault.cause, lambda: described(reject))

    def add_message(self, reject: RejectMessage) -> None:
        """The same for a message of the rejects topic."""
        line = f"{place_of(reject['source'])}: {reject['message']}"
        self._add(reject.get("record", ""), reject["reason"], reject.get("cause", ""), lambda: line)

    def _add(self, record: str, reason: str, cause: str, line: Callable[[], str]) -> None:
        self.reasons[reason] += 1
        self.records[record] += 1
        if len(self.lines) < _SHOWN or (len(self.lines) < 2 * _SHOWN and cause not in self._causes):
            self._causes.add(cause)
            self.lines.append(line())

    @property
    def totals(self) -> str:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.reasons.most_common())
        return f"{counted(len(self), 'record')} ({reasons})"

    def tell(self, where: str, verb: str = "Rejected") -> None:
        """Says it all on standard error. `where` says what became of them."""
        for line in self.lines:
            say(line)
        if unlisted := len(self) - len(self.lines):
            say(f"… and {unlisted:,} more.")
        if self:
            say(f"{verb} {self.totals}. {where}")
