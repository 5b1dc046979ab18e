"""What a command says of the records that it rejected."""

from collections import Counter

from models.records.rejects import Reject, place_of
from models.values.wording import counted

from ..console.terminal import say

_SHOWN = 20


def described(reject: Reject) -> str:
    return f"{place_of(reject.source.as_json())}: {reject.fault.message}"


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
        self.reasons[reject.fault.reason] += 1
        self.records[reject.record] += 1
        if len(self.lines) < _SHOWN or (len(self.lines) < 2 * _SHOWN and reject.fault.cause not in self._causes):
            self._causes.add(reject.fault.cause)
            self.lines.append(described(reject))

    @property
    def totals(self) -> str:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.reasons.most_common())
        return f"{counted(len(self), 'record')} ({reasons})"

    def tell(self, where: str) -> None:
        """Says it all on standard error. `where` says what became of them."""
        for line in self.lines:
            say(line)
        if unlisted := len(self) - len(self.lines):
            say(f"… and {unlisted:,} more.")
        if self:
            say(f"Rejected {self.totals}. {where}")
