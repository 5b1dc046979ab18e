"""One step of a ledger's work, as it must reach Kafka."""

from collections import Counter
from dataclasses import dataclass, field

from ..rating.splits import Revision
from ..records.decision_messages import DecisionMessage
from ..records.rejects import Reject
from .tables import TABLES, Change


@dataclass
class Commit:
    """What must be committed together or not at all. `offset` is the next journal offset to read.

    `sent_ms` counts, by when they were sent, the CDRs whose pricing this commit completes, and all before
    `priced_offset` is priced. `repriced_cents` is what new factors or rates move in each closed period. Of the
    partition's splits, `emitted` have a revision by now, and `held` can't be priced under this configuration.
    `windows` has the whole record of each split that it changes, where `changes` may have only a patch.
    """

    offset: int = 0
    changes: dict[str, list[Change]] = field(default_factory=lambda: {name: [] for name in TABLES})
    revisions: list[Revision] = field(default_factory=list)
    decisions: list[DecisionMessage] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    outcomes: Counter[str] = field(default_factory=Counter)
    standing_ms: Counter[tuple[str, str]] = field(default_factory=Counter)
    sent_ms: Counter[int] = field(default_factory=Counter)
    priced_offset: int = 0
    repriced_cents: Counter[str] = field(default_factory=Counter)
    emitted: int = 0
    held: int = 0
    warnings: list[str] = field(default_factory=list)
    windows: dict[bytes, bytes | None] = field(default_factory=dict)
