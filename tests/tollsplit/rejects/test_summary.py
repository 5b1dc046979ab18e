import itertools
import json
from decimal import Decimal
from pathlib import Path

import pytest

from models.records.rejects import FILE, Reject, Source
from models.values.errors import BadRecord, NewerFormat
from tests.support.files import lines_of, rate, run, save, table
from tests.support.records import cdr, encode
from tollsplit.rejects import summary as module
from tollsplit.rejects.summary import Suspended, Suspense, replay_marks


def reject(offset, original=None, cause="no tariff for NJ", partition=0):
    fault = BadRecord("no_tariff", cause, f"message {offset}")
    return Reject("cdr", fault, Source("origin", partition, offset), encode(original)).encode()


def summary_of(*messages):
    with Suspense() as suspense:
        for message in messages:
            (suspense.add_replay if b"replayed" in message else suspense.add)(message)
        return suspense.summary()


def test_minutes_are_summed_where_known_and_the_most_come_first():
    few, most = (
        [reject(0, cdr(seconds=1), cause="few")],
        [reject(1, cdr("a", seconds=90)), reject(2, cdr("b", seconds="30.3")), reject(3, cdr(void=True))],
    )
    first, second = summary_of(*few, *most, reject(4, cdr(seconds="?")), reject(5, b"\xff"), reject(6))
    assert (first.count, first.replayable, first.timed, first.minutes) == (6, 5, 3, Decimal("2.01"))
    assert (first.example, first.place, second.cause) == ("message 1", "origin, partition 0, offset 1", "few")
    assert summary_of(reject(6))[0].minutes is None


def test_a_reject_that_appears_twice_counts_once():
    assert [cause.count for cause in summary_of(reject(1, cdr()), reject(2), reject(1, cdr()), reject(2))] == [2]


def test_a_cdr_that_was_sent_twice_is_two_rejects_with_its_minutes_once():
    first, second = reject(1, cdr()), reject(2, cdr())
    assert [(cause.count, cause.minutes) for cause in summary_of(first, second)] == [(2, 10)]
    marks = replay_marks([Suspended.decode(first).key])
    assert [(cause.count, cause.minutes) for cause in summary_of(first, second, marks)] == [(1, 10)]


def test_two_records_may_share_a_file_and_a_line():
    assert summary_of(reject(1, cdr("a"), partition=FILE), reject(1, cdr("b"), partition=FILE))[0].count == 2


def test_a_replayed_reject_is_gone_in_whatever_order_things_come():
    replayed, waiting = reject(1, cdr("a")), reject(2, cdr("b", seconds=60))
    marks = replay_marks([Suspended.decode(replayed).key])
    for order in set(itertools.permutations([replayed, replayed, waiting, marks, marks])):
        assert [(cause.count, cause.minutes, cause.example) for cause in summary_of(*order)] == [(1, 1, "message 2")]


def test_what_is_no_reject_is_counted_apart():
    with Suspense() as suspense:
        for message in (None, b"", b"\xff", b"[]", b'{"reason": 3}', BadRecord("too_large", "", "")):
            assert suspense.add(message) is None
        suspense.add_replay(b'{"format":1,"repl')
        assert (suspense.unreadable, suspense.summary()) == (6, [])


def test_marks_of_a_later_release_are_refused():
    with pytest.raises(NewerFormat):
        summary_of(b'{"format": 3, "replayed": []}')


def test_causes_are_bounded(monkeypatch):
    monkeypatch.setattr(module, "_CAUSES", 2)
    causes = summary_of(*(reject(number, cause=str(number)) for number in range(5)))
    assert {cause.cause: cause.count for cause in causes} == {"0": 1, "1": 1, "other causes": 3}


def test_the_summary_of_a_file():
    calls = [cdr("a", state="NJ"), cdr("b", state="NJ", seconds=30), cdr("c", state="PA"), cdr("d", seconds=-3)]
    rate("--rejects", "rejects", save(table(calls), "=march"))
    done = run("rejects", "rejects")
    rows = [line.split() for line in done.stdout.splitlines()]
    assert done.exit_code == 0
    assert rows[2] == ["no_tariff", "no", "tariff", "for", "NJ", "2", "2", "10.50"]
    assert ["Total", "4", "4", "20.50"] in rows
    assert "leave out 1 reject with no known duration" in done.stdout
    assert "  =march, line 4: state is PA, which has no tariff" in done.stdout

    (invalid,) = lines_of(
        run("rejects", "-", "--reason", "invalid", "--output", "json", input=Path("rejects").read_text()).stdout
    )
    assert (invalid["count"], invalid["minutes"], invalid["place"]) == (1, None, "=march, line 5")
    assert run("rejects", "rejects", "--output", "csv").stdout.splitlines()[1].endswith(',"\'=march, line 2"')


def test_an_empty_file_has_no_rejects_and_a_file_of_cdrs_is_a_mistake():
    assert run("rejects", save("")).stdout == "No rejects are waiting.\n"
    done = run("rejects", save(json.dumps(cdr())))
    assert done.exit_code == 2 and "it holds no rejects" in done.stderr
