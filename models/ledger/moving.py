"""Moves all ledgers' tables to another prefix, which may have another number of partitions.

Most records belong to one account, and follow it. The rest every partition has: the company's factors, the closes,
the loads and the progress.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence

import msgspec

from ..rating.splits import decode_state
from ..records.decision_messages import DecisionMessage
from ..records.journal import Account, partition_of
from ..values.formats import require_known
from ..values.keys import SplitKey
from .call_index import account_period_in
from .closes import LAST_KEY, LastOrder
from .factor_book import FACTOR_PREFIX, UNANNOUNCED, StoredFactor
from .load_book import LOAD_PREFIX, LoadState
from .progress import PROGRESS_KEY, Progress, Witness, lacking_table, witnesses_of
from .tables import Change


def owner_of(table: str, key: bytes) -> Account | None:
    """The account that a record belongs to, or None for one that every partition has."""
    if table == "calls":
        return account_period_in(key)[:2]
    if table != "factors":
        return SplitKey.decode(key)[:2] if SplitKey.is_one(key) else None
    customer, state = key.decode().split("|")[1:3] if key.startswith(FACTOR_PREFIX) else ("", "")
    return (customer, state) if customer else None


class Contents:
    """What the changelogs of all partitions come to. Give it each one's records in their order."""

    def __init__(self, partitions: int) -> None:
        self.revisions: dict[bytes, int] = {}
        self._common: list[dict[bytes, bytes]] = [{} for _ in range(partitions)]
        self._announced: dict[tuple[str, str, str], tuple[int, bool]] = {}
        self._have_billed: set[int] = set()
        self._last_written: list[dict[str, Witness]] = [{} for _ in range(partitions)]

    def add(self, table: str, partition: int, changes: Sequence[Change]) -> None:
        self._last_written[partition] |= witnesses_of({table: changes})
        for key, value in changes:
            if value is None:
                continue
            require_known(value[0], f"A record of the {table} table")
            if table in ("factors", "splits") and owner_of(table, key) is None:
                self._common[partition][key] = value
            elif table == "splits":
                state = decode_state(value)
                self.revisions[key] = state.revision
                if state.billed:
                    self._have_billed.add(partition)
            if (
                table == "factors"
                and key.startswith(FACTOR_PREFIX)
                and (stored := StoredFactor.decode(value)).announced
            ):
                factor = stored.factor
                self._announced[factor.customer, factor.state, factor.id] = factor.version, factor.void

    def progress(self, partition: int) -> Progress:
        record = self._common[partition].get(PROGRESS_KEY)
        return Progress.decode(record) if record else Progress()

    def table_at_odds(self, partition: int) -> str | None:
        """The lacking table of a partition's changelogs."""
        written = self._last_written[partition]
        progress = self.progress(partition) if PROGRESS_KEY in self._common[partition] else None
        billed = [partition in self._have_billed]
        return lacking_table(progress, written, lambda name, witness: written.get(name) == witness, billed)

    def has_an_order_part_way(self, metered: int) -> bool:
        """Whether a close, a reopen or an undo has reached only some partitions.

        The factors topic is journalled before the offset `metered`, and none of those orders waits in the journal.
        """
        loads = [_loads_in(records) for records in self._common]
        if any(state.is_undone != state.undo_has_ended for own in loads for state in own.values()):
            return True
        undone = {frozenset(key for key, state in own.items() if state.is_undone) for own in loads}
        postmarks = {LastOrder.decode(records.get(LAST_KEY)).postmark for records in self._common}
        is_unsure = any(postmark and postmark.offset >= metered for postmark in postmarks)
        # An earlier release kept no postmark, and stored its closes under another first word.
        closes = {frozenset(key.partition(b"|")[2] for key in each if _is_a_close(key)) for each in self._common}
        return len(undone) > 1 or (len(postmarks) > 1 and is_unsure) or (None in postmarks and len(closes) > 1)

    def has_decided(self, decision: DecisionMessage) -> bool:
        """False for a decision on a factor that the tables don't have yet, which will be decided again."""
        if "id" not in decision:
            return True
        stored = self._announced.get((decision.get("customer", ""), decision["state"], decision["id"]))
        return stored is not None and (decision.get("version", 0), decision.get("void", False)) <= stored

    def common_records(
        self, partitions: int, new_offset: Callable[[int], int], *, resend: bool
    ) -> Iterator[tuple[str, int, Change]]:
        """Each table and partition, and a record for it. `new_offset` says where a factor event now is."""
        orders = max(self._common, key=lambda records: LastOrder.decode(records.get(LAST_KEY)).number)
        last = LastOrder.decode(orders.get(LAST_KEY))
        if last.postmark:
            last = LastOrder(last.number, last.postmark._replace(offset=new_offset(last.postmark.offset)))
        is_resending = resend or any(self.progress(old).is_resending for old in range(len(self._common)))
        last_order = LAST_KEY, last.encode()
        witnesses = witnesses_of({"factors": [last_order]})
        factors, loads = self._company_factors(), self._loads()
        for partition in range(partitions):
            yield from (("factors", partition, each) for each in orders.items() if _is_a_close(each[0]))
            for key, stored in factors.items():
                answers = partition_of(("", stored.factor.state), partitions) == partition
                announced = (stored.announced or UNANNOUNCED) * answers
                yield "factors", partition, (key, StoredFactor(stored.factor, announced).encode())
            yield "factors", partition, last_order
            for key, state in loads.items():
                yield "splits", partition, (key, msgspec.structs.replace(state, outcomes={}).encode())
            # With no fingerprint, so that the first worker reviews every split.
            yield "splits", partition, Progress(is_resending=is_resending, witnesses=witnesses).as_change()
        yield from (("splits", 0, (key, state.encode())) for key, state in loads.items())

    def _company_factors(self) -> dict[bytes, StoredFactor]:
        found: dict[bytes, list[StoredFactor]] = defaultdict(list)
        for records in self._common:
            for key in (key for key in records if key.startswith(FACTOR_PREFIX)):
                found[key].append(StoredFactor.decode(records[key]))
        return {
            key: max(copies, key=lambda each: (each.factor.version, each.factor.void, each.announced))
            for key, copies in found.items()
        }

    def _loads(self) -> dict[bytes, LoadState]:
        merged: dict[bytes, LoadState] = {}
        for key, state in (each for records in self._common for each in _loads_in(records).items()):
            outcomes = Counter(state.outcomes) + Counter(merged[key].outcomes if key in merged else {})
            merged[key] = LoadState(dict(outcomes), state.is_undone, state.undo_has_ended)
        return merged


def _is_a_close(key: bytes) -> bool:
    return key not in (LAST_KEY, PROGRESS_KEY) and not key.startswith((FACTOR_PREFIX, LOAD_PREFIX))


def _loads_in(records: dict[bytes, bytes]) -> dict[bytes, LoadState]:
    return {key: LoadState.decode(record) for key, record in records.items() if key.startswith(LOAD_PREFIX)}
