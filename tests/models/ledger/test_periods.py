"""The life of a period: revisions, the close, adjustments, a new configuration and archiving."""

import json

import pytest

from models.ledger.call_index import CALL_PREFIX
from models.ledger.factor_book import FactorBook
from models.ledger.ledger import Ledger
from models.meter.meter import Meter
from models.records.journal import FactorReport, Reports, decode_entry
from models.tariff.config_file import parse_config
from models.values.errors import ConfigError, NewerFormat
from streams.store.rocks import PartitionStore
from tests.support.records import CONFIG, NOW_MS, Books, as_records, cdr, factor, rate, state

CLOSE = {"close": "2026-03"}
ZEROS = {"calls": 0, "mou": {"interstate": "0.00", "voip": "0.00", "intrastate": "0.00"}, "amount": "0.00"}
DAY_MS = 86_400_000


def told(messages, *names):
    return [tuple(message.get(name) for name in names) for message in messages]


def test_a_late_factor_reprices_its_calls_and_an_idle_one_emits_nothing():
    with Books() as books:
        books.send([cdr()])
        (message,) = books.send(factors=[factor()])
        assert message["change"] == {
            "calls": 0,
            "mou": ZEROS["mou"] | {"voip": "4.00", "intrastate": "-4.00"},
            "amount": "-0.04",
        }
        assert books.send([cdr()], [factor(), factor("next", received="2026-03-20"), factor("x", customer="1")]) == []


def test_a_close_is_final_once_and_later_changes_are_adjustments():
    with Books() as books:
        books.send([cdr(), cdr("april", start="2026-04-02T12:00:00Z")])
        (final,) = books.send(factors=[CLOSE])
        assert told([final], "period", "revision", "status", "change", "billed") == [
            ("2026-03", 2, "final", ZEROS, None)
        ]
        assert (books.send(factors=[CLOSE]), len(books.decisions)) == ([], 1)
        billed = {name: final[name] for name in ZEROS}
        assert told(books.send([cdr("late"), cdr("new", end_office="X")]), "revision", "status", "billed") == [
            (3, "adjustment", billed),
            (1, "adjustment", ZEROS),
        ]
        (emptied,) = books.send([cdr(void=True), cdr("late", void=True)])
        assert told([emptied], "revision", "calls", "amount", "lines", "billed") == [(4, 0, "0.00", [], billed)]
        assert told(books.send([cdr(version=1)]), "revision", "billed") == [(5, billed)]


def test_a_close_acts_at_its_own_place_in_a_batch():
    with Books() as books:
        messages = books.send([cdr()], [factor("before", "pvu_company", 10), CLOSE, factor("after")])
    assert [(each["status"], each["lines"][0]["pvu"]) for each in messages[-2:]] == [
        ("final", "10"),
        ("adjustment", "46"),
    ]


def test_an_emptied_split_goes_out_once():
    with Books() as books:
        books.send([cdr()])
        assert told(books.send([cdr(void=True)]), "calls") == [(0,)]
        assert books.send(factors=[factor(), CLOSE]) == []
        assert told(books.send([cdr("late")]), "revision", "status", "billed") == [(3, "adjustment", ZEROS)]


@pytest.mark.parametrize(
    ("narrowing", "closed"),
    [
        ({"customer": 288}, ["0288NJ", "0288NY"]),
        ({"state": "nj"}, ["0288NJ"]),
        ({"customer": "2880", "state": "NY"}, ["2880NY"]),
    ],
)
def test_a_close_can_be_narrowed(narrowing, closed):
    splits = rate([cdr(), cdr(state="NJ"), cdr(customer="2880")], [CLOSE | narrowing], CONFIG + state("NJ")).splits
    assert [each["customer"] + each["state"] for each in splits if each["status"] == "final"] == closed


class Desk:
    """A ledger that can be restarted under another configuration, at another time."""

    def __init__(self, folder, config=CONFIG, **options):
        self.options, self.warnings, self.changelog = options, [], []
        self.store = PartitionStore(folder)
        self.restart(config)

    def restart(self, text):
        self.config = parse_config(text.encode(), "new.toml")
        self.ledger = Ledger(self.config, self.store.tables, **self.options)
        return self.send()

    def send(self, cdrs=(), factors=(), now_ms=NOW_MS):
        meter = Meter(self.config)
        self.ledger.post(meter.read_cdrs(as_records(cdrs), now_ms).calls)
        for record in factors:
            event = meter.read_factor(as_records([record]), 0, now_ms)
            self.ledger.post(Reports([event]) if isinstance(event, FactorReport) else event)
        billing, self.decisions, self.rejects = [], [], []
        while self.ledger.has_work:
            commit = self.apply(self.ledger.next_commit(now_ms))
            billing += [json.loads(revision.message) for revision in commit.revisions]
            self.decisions += commit.decisions
            self.rejects += [reject.as_json() for reject in commit.rejects]
        return billing

    def apply(self, commit):
        for table, changes in commit.changes.items():
            self.store.by_name[table].apply(changes)
        self.warnings += commit.warnings
        self.changelog += commit.changes["calls"]
        self.last = commit
        return commit


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path, CONFIG + "[customers.0222]\nbill_day = 16\n")
    yield desk
    desk.store.close()


def test_a_call_counts_as_billed_only_once_it_is_priced(desk):
    desk.ledger.post(Meter(desk.config).read_cdrs(as_records([cdr()]), NOW_MS, sent_ms=7).calls)
    stored = desk.apply(desk.ledger.next_commit(patient=True))
    assert (stored.outcomes["rated"], stored.revisions, stored.sent_ms) == (1, [], {})
    priced = desk.apply(desk.ledger.next_commit())
    assert (priced.outcomes, len(priced.revisions), priced.sent_ms) == ({}, 1, {7: 1})


def test_a_close_passes_over_a_period_that_has_not_ended(desk):
    april_1, april_16 = 1_775_016_000_000, 1_776_312_000_000
    desk.send([cdr(), cdr(customer="0222", start="2026-03-20T12:00:00Z")])
    assert desk.send(factors=[CLOSE], now_ms=april_1 - 1) == []
    assert told(desk.decisions, "status", "reason") == [("refused", "not_ended")]
    assert told(desk.send(factors=[CLOSE], now_ms=april_1), "customer", "status") == [("0288", "final")]
    assert "passed over customers with bill day 16 (0222) in NY" in desk.decisions[0]["message"]
    assert (desk.send(factors=[CLOSE], now_ms=april_16 - 1), desk.decisions) == ([], [])
    assert told(desk.send(factors=[CLOSE], now_ms=april_16), "customer", "status") == [("0222", "final")]


def test_new_rates_reprice_only_the_splits_that_they_change(desk):
    desk.send([cdr(), cdr("april", start="2026-04-02T12:00:00Z")], [CLOSE])
    change = (
        '\n[[states.NY.rates]]\nelement = "local_switching"\neffective = 2026-04-01\ninterstate = 0\nintrastate = 1'
    )
    assert told(desk.restart(CONFIG + change), "period", "status", "amount") == [("2026-04", "running", "10.00")]
    assert desk.restart(CONFIG + change) == []
    assert told(desk.restart(CONFIG.replace("0.0115", "0.2") + change), "status", "amount") == [("adjustment", "2.00")]


def test_new_rules_decide_the_stored_factors_again(desk):
    desk.send([cdr()], [factor(), factor("p", "piu")])
    (message,) = desk.restart(CONFIG.replace("tw-telecom-ny", "citizens"))
    assert message["lines"][0]["pvu"] == "0"
    assert told(desk.decisions, "id", "reason", "decided_again") == [("f1", "outside_window", True)]
    assert desk.restart(CONFIG)[0]["lines"][0]["pvu"] == "40"


def test_a_new_evidence_list_applies_to_new_calls_only(desk):
    desk.send([cdr()])
    assert desk.restart(CONFIG.replace("timezone", 'evidence = ["jip"]\ntimezone')) == []
    (line,) = desk.send([cdr("new")])[0]["lines"]
    assert line["seconds"] == {"interstate": "0.000", "intrastate": "600.000", "unknown": "600.000"}


@pytest.mark.parametrize(
    ("config", "key"),
    [
        (CONFIG.replace("New_York", "Chicago"), "states.NY.timezone is America/Chicago, but it was America/New_York"),
        (CONFIG + "[customers.0288]\nbill_day = 2", "customers.0288.bill_day is 2, but it was 1"),
        (CONFIG.replace('state = "NY"', 'state = "NJ"'), "end_offices.ALBYNYSSDS0.state is NJ, but it was NY"),
        (CONFIG + '[end_offices.X]\nstate = "NJ"', "end_offices.X.state is NJ, but it was not set"),
        (CONFIG.replace("2011-01-01", "2026-03-05"), "states.NY.rates is in force on 2026-03-04"),
        (CONFIG.replace("effective", 'unit = "minute_mile"\neffective'), "end_offices.X.miles"),
        (state("NJ"), "states.NY is missing"),
    ],
)
def test_a_change_that_stored_windows_cannot_honour_is_refused(desk, config, key):
    desk.send([cdr(), cdr("other", end_office="X")])
    with pytest.raises(ConfigError, match=r"^new\.toml: ") as error:
        desk.restart(config)
    assert key in str(error.value)


def test_changes_that_touch_no_stored_call_are_taken(desk):
    desk.send([cdr(end_office="X")])
    assert desk.restart(CONFIG + '[end_offices.X]\nstate = "NY"\n[customers.0333]\nbill_day = 9\n' + state("NJ")) == []


def test_a_ledger_stops_at_a_row_that_a_newer_meter_let_in(desk):
    newer = Meter(parse_config(CONFIG.replace("2011-01-01", "2001-01-01").encode()))
    desk.ledger.post(newer.read_cdrs(as_records([cdr(start="2005-03-04T12:00:00Z")]), NOW_MS).calls)
    with pytest.raises(ConfigError, match="2005-03-04"):
        desk.ledger.next_commit()


def test_archiving_removes_a_periods_ids_and_keeps_its_windows(desk):
    april = cdr("april", start="2026-04-02T12:00:00Z")
    desk.send([cdr(), april])
    desk.send([cdr("a2")], [CLOSE])
    assert desk.ledger.archive(NOW_MS + 90 * DAY_MS - 1) is None
    commit = desk.apply(desk.ledger.archive(NOW_MS + 90 * DAY_MS))
    assert [key for key, value in commit.changes["calls"] if value is None] == [
        b"c|0288|NY|2026-03|0",
        b"c|0288|NY|2026-03|1",
    ]
    assert len(list(desk.store.tables.calls.items(CALL_PREFIX))) == 1
    assert desk.ledger.archive(NOW_MS + 91 * DAY_MS) is None

    assert desk.send([cdr(), cdr("new"), april]) == []
    assert told(desk.rejects, "reason") == [("archived",)] * 2
    assert told(desk.send(factors=[factor()])[:1], "period", "calls", "status") == [("2026-03", 2, "adjustment")]


def test_calls_filled_in_under_an_old_close_keep_their_ids_for_the_full_time(desk):
    later_ms = NOW_MS + 200 * DAY_MS
    desk.send(factors=[CLOSE])
    desk.send([cdr()], now_ms=later_ms)
    assert desk.ledger.archive(later_ms + 90 * DAY_MS - 1) is None
    assert desk.ledger.archive(later_ms + 90 * DAY_MS)


@pytest.mark.parametrize("bill_day", [3, 15])
def test_a_lone_void_holds_no_bill_day_and_still_cancels_its_call(desk, bill_day):
    assert desk.send([cdr(void=True), cdr("b", void=True, version=2)]) == []
    later = CONFIG + f"[customers.0288]\nbill_day = {bill_day}"
    assert desk.restart(later) == []
    assert desk.send([cdr(), cdr("b", version=2)]) == []
    period = "2026-03" if bill_day == 3 else "2026-02"
    assert told(desk.send([cdr("b", version=3), cdr("c")]), "period", "calls") == [(period, 2)]
    assert desk.restart(later.replace("0.0115", "0.2"))
    with pytest.raises(ConfigError, match=f"bill_day is 1, but it was {bill_day}"):
        desk.restart(CONFIG)


def test_only_the_factors_in_force_in_a_period_reach_its_pricing(desk):
    audit = {"kind": "correction", "effective": "2026-03-10", "received": "2026-04-01"}
    desk.send(factors=[factor("base"), *(factor(f"audit-{n:04d}", **audit) for n in range(1000))])
    book = FactorBook(desk.config, desk.store.tables.factors)
    assert [each.factor.id for each in book.accepted("0288", "NY", "2026-03")] == ["audit-0999", "base"]


def test_data_in_a_newer_format_is_refused(desk):
    with pytest.raises(NewerFormat, match="format 3"):
        decode_entry(b"\x03anything")
    for table in desk.store.by_name.values():
        with pytest.raises(NewerFormat, match="upgrade tollsplit"):
            table.apply([(b"key", b"\x03anything")])
