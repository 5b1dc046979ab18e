"""After any amendments, withdrawals, reopens and undone loads, in any order, bills are the plain model's."""

import json
import random
from itertools import chain

import pytest

from models.ledger import ledger
from models.ledger.ledger import Ledger
from models.meter.meter import Meter
from models.meter.undoing import Undoing
from models.records.journal import FactorReport, Reports, UndoOrder, decode_entry, encode_entry
from models.records.labels import Label, runs_of
from models.records.messages import Messages, unpack
from models.records.orders import Undo
from models.tariff.config_file import parse_config
from streams.store.rocks import PartitionStore
from tests.support.kafka import assert_revisions_in_order
from tests.support.plain_model import audit, closed_accounts
from tests.support.records import CONFIG, NOW_MS, cdr, encode, figures, key_of
from tests.support.worlds import CUSTOMERS, STATES, amendments_of, world


class Site:
    """A CDR topic of two partitions, and the journal that a meter makes of it."""

    def __init__(self, text):
        self.config = parse_config(text.encode())
        self.meter, self.topic, self.journal = Meter(self.config), [], []

    def send(self, cdrs, load=""):
        """Returns the message's records, to be metered now or later."""
        place = len(self.topic) % 2, len(self.topic) // 2
        labels = {place: Label(load, "file.csv", runs_of(range(2, len(cdrs) + 2)))} if load else {}
        (records,) = unpack("cdrs", [Messages(place[0], [place[1]], [b"\n".join(map(encode, cdrs))])], labels)
        self.topic.append(records)
        return records

    def meter_all(self, messages):
        self.journal += [self.meter.read_cdrs(records, NOW_MS).calls for records in messages]

    def undoing(self, load):
        """The entries that a worker journals, in their order."""
        undoing = Undoing(Undo(load), self.config, NOW_MS)
        taken = [undoing.retraction(records) for records in self.topic if records.load == load]
        rivals = [undoing.rivals(records) for records in self.topic if records.load != load]
        return [UndoOrder(Undo(load)), *taken, *rivals, UndoOrder(Undo(load), "end", undoing.acceptance())]

    def bill(self, folder, draw=None):
        """Posts the journal. With `draw`, in batches and through crashes."""
        messages = [message for entry in self.journal for message in encode_entry(entry)]
        store, self.billing, self.decisions, self.rejects = PartitionStore(folder), [], [], []
        books, position = Ledger(self.config, store.tables), 0
        while position < len(messages) or books.has_work:
            for message in messages[position : position + (draw.randrange(1, 9) if draw else 1)]:
                position += 1
                books.post(decode_entry(message), position)
            commit = books.next_commit(patient=bool(draw) and draw.random() < 0.5)
            fate = draw.choices(["kept", "lost", "kept, then a crash"], [90, 5, 5])[0] if draw else "kept"
            if fate != "lost":
                self.billing += [json.loads(revision.message) for revision in commit.revisions]
                self.decisions += commit.decisions
                self.rejects += [reject.as_json() for reject in commit.rejects]
                for table, changes in commit.changes.items():
                    store.by_name[table].apply(changes)
            if fate != "kept":
                books = Ledger(self.config, store.tables)
                position = books.offset
        store.close()
        return {
            key: (each["calls"], *each["mou"].values(), each["amount"]) for key, each in figures(self.billing).items()
        }


@pytest.mark.parametrize("seed", range(12))
def test_amendments_withdrawals_reopens_and_undone_loads_in_any_order_and_through_crashes(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(ledger, "SPLITS_IN_COMMIT", 11)
    draw = random.Random(seed)
    text, cdrs, factors = world(seed, calls=250, factors=40)
    factors += amendments_of(draw, factors)
    months = sorted({cdr["start"][:7] for cdr in cdrs})
    narrowings = [{}, {"customer": draw.choice(CUSTOMERS)}, {"state": draw.choice(list(STATES))}]
    orders = [{draw.choice(["close", "reopen"]): draw.choice(months)} | draw.choice(narrowings) for _ in range(14)]

    # Each source has some of the records, so most calls come from several, and in several versions.
    sources = {load: draw.sample(cdrs, len(cdrs) // 2) for load in ("", "kept", "undone", "undone too")}
    steps = [("send", own[at : at + 25], load) for load, own in sources.items() for at in range(0, len(own), 25)]
    steps += [("event", event) for event in factors + orders]
    draw.shuffle(steps)
    for load in ("undone", "undone too"):
        first = min(at for at, step in enumerate(steps) if step[0] == "send" and step[2] == load)
        steps.insert(draw.randrange(first + 1, len(steps) + 1), ("undo", load))

    site, events, unmetered, stale = Site(text), [], [], []
    for kind, *step in steps:
        if kind == "send":
            unmetered.append(site.send(*step))
        elif kind == "event":
            events.append(step[0])
            # The last few again, as after a crash.
            for offset in range(max(len(events) - draw.choice([1, 1, 4]), 0), len(events)):
                (records,) = unpack("factors", [Messages(0, [offset], [encode(events[offset])])])
                entry = site.meter.read_factor(records, 0, NOW_MS + offset)
                site.journal.append(Reports([entry]) if isinstance(entry, FactorReport) else entry)
        else:
            # A first try is cut short, a worker that has lost its place still writes, and then it is done whole.
            entries = site.undoing(step[0])
            stale += entries[: draw.randrange(len(entries))]
            site.journal += entries[: draw.randrange(len(entries))] + entries[:-1] + stale + entries[-1:]
        if draw.random() < 0.5:
            site.meter_all(unmetered + draw.sample(site.topic, min(len(site.topic), 1)))
            unmetered = []
    site.meter_all(unmetered)
    site.journal += stale

    assert site.bill(tmp_path, draw) == audit(text, sources[""] + sources["kept"], factors)
    assert_revisions_in_order(site.billing)
    assert sorted(each["undo"] for each in site.decisions if "undo" in each) == ["undone", "undone too"]
    sent = [event for event in events if event in orders]
    last, finals = {}, {}
    for message in site.billing:
        last[key := key_of(message)] = message
        totals = {name: message[name] for name in ("calls", "mou", "amount")}
        if message["status"] == "adjustment" and key in finals:
            assert message["billed"] == finals[key]
        elif message["status"] == "final":
            assert key not in finals, "a second final comes only after the split has run again"
            finals[key] = totals
        else:
            finals.pop(key, None)
    with_calls = [message for message in last.values() if message["calls"]]
    assert {key_of(each) for each in with_calls if each["status"] != "running"} == closed_accounts(with_calls, sent)


@pytest.mark.parametrize(
    ("others", "loaded", "seconds"),
    [
        ([], [cdr()], None),
        ([cdr()], [cdr()], 600),
        ([cdr()], [cdr(seconds=60, version=3)], 600),
        ([cdr()], [cdr(seconds=60)], 600),
        ([cdr()], [cdr(void=True)], 600),
        ([cdr(void=True)], [cdr(version=1)], None),
        ([cdr(), cdr(seconds=120, version=1)], [cdr(seconds=60, version=2, end_office="X")], 120),
    ],
)
def test_what_the_load_displaced_stands_again(others, loaded, seconds, tmp_path):
    site = Site(CONFIG)
    site.meter_all(chain((site.send([each]) for each in others), [site.send(loaded, "wrong")]))
    site.journal += site.undoing("wrong")
    site.bill(tmp_path)
    lines = [line for split in figures(site.billing).values() for line in split["lines"]]
    assert [line["seconds"]["intrastate"] for line in lines] == ([f"{seconds}.000"] if seconds else [])
    assert len(site.rejects) == (loaded == [cdr(seconds=60)]), "a conflict is reported once, when it first comes"


def test_an_undo_is_no_void_so_the_same_records_are_billed_when_they_come_again(tmp_path):
    site = Site(CONFIG)
    site.meter_all([site.send([cdr(), cdr("b", version=5)], "wrong")])
    site.journal += site.undoing("wrong")
    site.meter_all([site.send([cdr(), cdr("b")], "again")])
    site.bill(tmp_path)
    assert [message["calls"] for message in site.billing][-1] == 2


def test_a_conflict_in_a_load_has_its_file_and_line(tmp_path):
    site = Site(CONFIG)
    site.meter_all([site.send([cdr("x"), cdr(), cdr(seconds=1)], "load-1")])
    site.bill(tmp_path)
    (reject,) = site.rejects
    place = {"topic": "cdrs", "partition": 0, "offset": 0, "index": 2, "file": "file.csv", "line": 4}
    assert (reject["source"], reject["load"]) == (place, "load-1")
