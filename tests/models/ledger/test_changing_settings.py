"""Calls that were stored, or metered, under another configuration than the ledger's."""

from dataclasses import replace

import numpy as np
import pytest

from models.meter.meter import Meter
from models.rating.config_check import ConfigCheck
from models.records.journal import Reports, decode_entry, encode_entry
from models.tariff.config_file import parse_config
from models.values.errors import ConfigError
from tests.models.ledger.test_periods import CLOSE, Desk, told
from tests.support.records import CONFIG, NEWARK, NOW_MS, TOLL_FREE, as_records, cdr, factor, figures, rate, state

BY_JIP = CONFIG.replace("timezone", 'evidence = ["jip"]\ntimezone')
TWO_STATES = CONFIG + state("NJ")
DAY_16 = "[customers.0288]\nbill_day = 16\n"


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path / "one", TWO_STATES, tolerant=True)
    yield desk
    desk.store.close()


def metered(text, cdrs):
    """As it comes out of the journal."""
    (message,) = encode_entry(Meter(parse_config(text.encode())).read_cdrs(as_records(cdrs), NOW_MS).calls)
    return decode_entry(message)


@pytest.mark.parametrize(("first", "then"), [(CONFIG, BY_JIP), (BY_JIP, CONFIG)])
@pytest.mark.parametrize("written", [{}, {"seconds": "600.0", "calling": " 2125550100", "note": "é"}])
def test_the_same_record_is_a_repeat_however_its_numbers_are_read_today(desk, first, then, written):
    desk.restart(first)
    desk.send([cdr(jip=NEWARK[:6])], [CLOSE])
    desk.restart(then)
    assert (desk.send([cdr(jip=NEWARK[:6], **written)]), desk.rejects) == ([], [])


@pytest.mark.parametrize("other", [{"calling": NEWARK}, {"seconds": 1}, {"route": "tandem"}, {"end_office": "A"}])
def test_another_record_of_the_call_is_still_a_conflict(desk, other):
    desk.send([cdr()])
    desk.send([cdr(**other)])
    assert told(desk.rejects, "reason") == [("conflict",)]


@pytest.mark.parametrize(
    ("other", "conflicts"), [({"called": NEWARK}, 0), ({"called": TOLL_FREE}, 0), ({"seconds": 1}, 1)]
)
def test_against_a_call_stored_with_no_hash_other_evidence_or_service_is_a_repeat(desk, other, conflicts):
    calls = metered(CONFIG, [cdr(direction="originating")])
    calls.rows["numbers"] = np.uint32(0)
    desk.ledger.post(calls)
    desk.send()
    assert len(desk.send([cdr(direction="originating", **other)])) == len(desk.rejects) == conflicts


def test_an_account_keeps_its_stored_bill_day_and_the_others_take_the_new_one(desk):
    desk.send([cdr()])
    for _ in range(2):
        desk.warnings.clear()
        assert desk.restart(TWO_STATES + DAY_16) == []
        assert desk.warnings == [
            "customers.0288.bill_day is 16, but it was 1 when calls of customer 0288 in NY were stored. "
            "That account keeps its stored bill day."
        ]
    billed = desk.send([cdr(), cdr("b"), cdr(state="NJ")], [factor()])
    assert {each["state"]: (each["period"], each["calls"]) for each in billed} == {
        "NY": ("2026-03", 2),
        "NJ": ("2026-02", 1),
    }
    assert billed[-1]["lines"] == rate([cdr(), cdr("b")], [factor()]).splits[0]["lines"]
    april_1 = 1_775_016_000_000
    assert told(desk.send(factors=[CLOSE], now_ms=april_1), "state", "status") == [("NY", "final")]
    assert told(desk.decisions, "customer", "state", "status") == [(None, None, "accepted"), ("0288", "NY", "accepted")]


def check(text, *desks, journalled=()):
    checking = ConfigCheck(parse_config(text.encode()))
    for desk in desks:
        records = dict(desk.store.tables.windows.items())
        checking.add_windows(list(records), list(records.values()))
    for batch in journalled:
        checking.add_journalled(batch)
    checking.require_sound()


@pytest.mark.parametrize(
    ("newer", "third", "call"),
    [
        (TWO_STATES + DAY_16, TWO_STATES + DAY_16.replace("16", "9"), cdr(state="NJ")),
        (TWO_STATES.replace("New_York", "Chicago"), TWO_STATES.replace("New_York", "Denver"), cdr(customer=1)),
    ],
)
def test_where_two_configurations_each_stored_calls_either_can_run(desk, tmp_path, newer, third, call):
    other = Desk(tmp_path / "other", newer)
    desk.send([cdr()])
    with pytest.raises(ConfigError, match="put it back"):
        check(newer, desk, other)
    other.send([call])
    check(newer, desk, other)
    check(TWO_STATES, desk, other)
    with pytest.raises(ConfigError, match="put it back"):
        check(third, desk, other)
    other.store.close()


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (TWO_STATES + '[end_offices.X]\nstate = "NJ"', "end_offices.X.state is NJ, but it was not set"),
        (TWO_STATES.replace("New_York", "Chicago"), "states.NY.timezone is America/Chicago"),
        (TWO_STATES.replace("2011-01-01", "2026-03-05"), "can't be priced"),
        (state("NJ"), "states.NY is missing"),
    ],
)
def test_calls_that_wait_in_the_journal_are_checked_too(config, words):
    waiting = [metered(TWO_STATES, [cdr(end_office="X")])]
    check(TWO_STATES + DAY_16 + '[end_offices.X]\nstate = "NY"', journalled=waiting)
    with pytest.raises(ConfigError, match=words):
        check(config, journalled=waiting)


def test_calls_that_an_older_meter_journalled_excuse_no_change(desk):
    desk.send([cdr()])
    older = replace(metered(TWO_STATES, [cdr("b")]), placing=None)
    with pytest.raises(ConfigError, match="timezone"):
        check(TWO_STATES.replace("New_York", "Chicago"), desk, journalled=[older])


def test_a_split_remembers_how_its_meter_placed_it_and_not_how_its_ledger_would(desk):
    desk.restart(listed := TWO_STATES + '[end_offices.X]\nstate = "NJ"')
    desk.ledger.post(metered(TWO_STATES, [cdr(end_office="X")]))
    assert told(desk.send(), "state") == [("NY",)]
    assert "may be billed twice" in desk.warnings[0]
    check(TWO_STATES, desk)
    with pytest.raises(ConfigError, match=r"end_offices\.X\.state"):
        check(listed, desk)


def test_what_only_a_newer_configuration_can_price_is_held_and_stops_no_other_account(desk):
    newer = TWO_STATES.replace("2011-01-01", "2001-01-01") + state("CT")
    calls, events = [cdr(start="2005-03-04T12:00:00Z"), cdr(state="CT"), cdr(customer=1)], [factor(state="CT")]
    desk.ledger.post(metered(newer, calls))
    desk.ledger.post(Reports([Meter(parse_config(newer.encode())).read_factor(as_records(events), 0, NOW_MS)]))
    assert told(desk.send(factors=[CLOSE]), "customer", "status") == [("0001", "running"), ("0001", "final")]
    assert (desk.last.held, len(desk.warnings)) == (2, 1)
    assert (desk.restart(TWO_STATES), desk.last.held) == ([], 2)
    assert figures(desk.restart(newer)) == figures(rate(calls[:2], events, newer).splits)
    assert (desk.last.held, desk.last.emitted, told(desk.decisions, "id")) == (0, 3, [("f1",)])
