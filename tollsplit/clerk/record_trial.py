"""What some CDRs and factor events would do to the bills, tried on a copy of the ledger."""

from collections.abc import Iterable
from itertools import chain

import numpy as np

from models.meter.meter import Meter
from models.records.journal import CallBatch, Entry
from models.records.messages import Records
from models.records.rejects import Reject, place_of
from models.tariff.config import Config
from models.values.keys import AccountPeriod
from models.values.periods import day_of, period_of
from streams.clock import now_ms
from streams.spool import Spool

from ..console.output import print_lines
from ..console.terminal import say
from ..rejects.report import RejectReport
from .acts import Clerk, entries_of, print_expected
from .draft import Draft
from .money import net_change, print_changes


async def show_effect(clerk: Clerk, cdrs: Iterable[Records], events: Iterable[Records]) -> str:
    """Gives the end of a question about them, which is empty if the effect can't be told."""
    report, touched, entries = RejectReport(), set[AccountPeriod](), list[Entry]()

    def note_reject(reject: Reject) -> None:
        # Only a worker can read an undo, so a draft rejects what the workers would carry out.
        if reject.fault.cause.startswith("undo: only a worker"):
            say(f"WARNING: {place_of(reject.source.as_json())} undoes a load, which these figures leave out.")
        else:
            report.add(reject)

    with Spool[CallBatch]() as batches, Draft() as draft:
        if config := clerk.config:
            meter = Meter(config)
            for records in cdrs:
                calls, rejects = meter.read_cdrs(records, now_ms())
                batches.add(calls)
                touched |= _account_periods(calls, config)
                for reject in rejects:
                    report.add(reject)
            entries = [entry for records in events for entry in entries_of(records, config, note_reject)]
        config = await clerk.copy(draft, lambda whose: bool(entries) or whose in touched, with_calls=bool(touched))
        if config is None:
            return ""
        trial = draft.try_out(config, config, chain[Entry](batches, entries))
    for reject in trial.rejects:
        report.add(reject)
    print_changes(trial.splits, clerk.names)
    print_expected(trial)
    print_lines(filter(None, [clerk.stale]))
    report.tell("They would wait among the rejects.", "A worker would reject")
    return f", which changes the bills by {net_change(trial.splits)}"


def _account_periods(calls: CallBatch, config: Config) -> set[AccountPeriod]:
    pairs = np.unique(calls.rows["account"].astype(np.int64) << 32 | calls.rows["day"].astype(np.int64)).tolist()
    days = ((calls.accounts[pair >> 32], day_of(pair & 0xFFFFFFFF)) for pair in pairs)
    return {AccountPeriod(code, state, period_of(day, config.bill_day(code))) for (code, state), day in days}
