"""When the meter fetches and the ledgers commit. Times are seconds on a monotonic clock, or ticks.

A fetch or a commit costs much the same for ten calls as for a hundred. So while calls trickle in, each is done once
in a tick, and the ticks are those of the wall clock: all workers' meters write together, and then the ledgers commit.
"""

import math
from collections import Counter

# Behind its input, a ledger prices only this often, and so prices each split once for many calls.
_BEHIND_EVERY_S = 20.0
# Meanwhile a worker holds no more journal than this, over all its partitions.
_PENDING_BYTES = 32 * 2**20
# Settling a partition's calls takes several times their size.
_PARTITION_BYTES = 6 * 2**20
_ARCHIVE_EVERY_S = 60.0
# However long the interval is, the meter waits no longer than this, since a close waits for the meter.
_LONGEST_TICK_S = 0.5


def until_next_tick_s(interval_s: float, wall_clock_s: float) -> float:
    tick_s = interval_s / math.ceil(interval_s / _LONGEST_TICK_S)
    return tick_s - wall_clock_s % tick_s


class CommitSchedule:
    """One worker's. `caught_up` is whether its meter and its ledgers have read all that their topics hold."""

    def __init__(self, interval_s: float, now: float, wall_clock_s: float = 0.0) -> None:
        self._wall_clock_lead_s = wall_clock_s - now
        self.caught_up = False
        self._interval_s = interval_s
        self._pending_bytes = Counter[int]()
        self._began_at = self._archived_at = float("-inf")
        self._ended_at = now

    def is_due(self, now: float) -> bool:
        """Whether every partition should price and commit all that it holds."""
        return self._interval_of(now) != self._interval_of(self._began_at) and (
            self.caught_up or now >= self._ended_at + _BEHIND_EVERY_S
        )

    def _interval_of(self, moment: float) -> float:
        return (moment + self._wall_clock_lead_s) // self._interval_s

    def take_overfull(self) -> int | None:
        """The partition that must store its calls now, unpriced, to save memory.

        Only the fullest: each batch is then larger for the memory, and their peaks don't add up.
        """
        held = self._pending_bytes
        if held.total() < _PENDING_BYTES and max(held.values(), default=0) < _PARTITION_BYTES:
            return None
        ((partition, _),) = held.most_common(1)
        del held[partition]
        return partition

    def take_archiving(self, now: float) -> bool:
        """Whether it is time to look for periods to archive."""
        if is_due := now >= self._archived_at + _ARCHIVE_EVERY_S:
            self._archived_at = now
        return is_due

    @property
    def holds_a_backlog(self) -> bool:
        return self._pending_bytes.total() > _PENDING_BYTES // 8

    def posted(self, partition: int, size: int) -> None:
        self._pending_bytes[partition] += size

    def archive_soon(self) -> None:
        self._archived_at = float("-inf")

    def began(self, now: float) -> None:
        self._began_at = now
        self._pending_bytes.clear()

    def ended(self, now: float) -> None:
        self._ended_at = now
