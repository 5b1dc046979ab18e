"""Numbers, times, durations and envelopes as switches and pipelines write them, on the topic as in files."""

import base64
import json
from unittest.mock import patch

import pytest

from models.meter import fast_path
from models.tariff.dialling import ABROAD, national_number
from tests.models.records.test_messages import metered
from tests.support.records import CONFIG, NEWARK, cdr, encode, figures, rate


@pytest.mark.parametrize(
    ("number", "prefixes", "expected"),
    [
        *((each, (), NEWARK) for each in (f"+1{NEWARK};npdi", f"{NEWARK}@192.0.2.1", f"sip:%2B1{NEWARK}@h")),
        *((each, (), NEWARK) for each in (f"10102881{NEWARK}", f"*67{NEWARK}", f"*82 1{NEWARK}", f'"Al" <{NEWARK}>')),
        (f"91{NEWARK}", (), ""),
        *((each, ("9", "123#"), NEWARK) for each in (f"91{NEWARK}", f"123#{NEWARK}", f"9*671010288{NEWARK}", NEWARK)),
        ("9011442079460000", ("9",), ABROAD),
        *((each, ("9", "212#"), "") for each in ("5550100", "95550100", "212#5550100", "*6715550100")),
    ],
)
def test_a_number(number, prefixes, expected):
    assert national_number(number, prefixes) == expected


@pytest.mark.parametrize(
    ("fields", "evidence"),
    [
        ({"calling": f"sip:2125550100;npdi;rn=+1{NEWARK}@h;user=phone"}, "interstate"),
        ({"calling": f"2125550100;rn={NEWARK}", "calling_lrn": "2125550000"}, "intrastate"),
        ({"direction": "originating", "called": f"tel:2125550100;RN=%2B1{NEWARK}"}, "interstate"),
        ({"direction": "originating", "called": f"91{NEWARK}"}, "interstate"),
    ],
)
def test_evidence_from_a_parameter_or_after_a_listed_prefix(fields, evidence):
    (line,) = rate([cdr(**fields)], config='strip_prefixes = ["9"]\n' + CONFIG).splits[0]["lines"]
    assert line["seconds"][evidence] == "600.000"


@pytest.mark.parametrize(
    "spelling",
    [
        *({"start": each} for each in ("20260304100405", 20260304100405, "20260304100405.0004", "20260304T150405Z")),
        *({"start": each} for each in (1772636645000999, "1772636645000999999", "2026-03-04 09:04:05 CST")),
        *({"start": each} for each in ("2026-03-04T15:04:05UTC", "20260304100405-0500")),
        *({"seconds": each} for each in ("00:10:00", "PT10M", "9m60s", "600 s", "600000ms")),
    ],
)
def test_another_spelling_of_a_call_is_a_repeat(spelling):
    assert dict(+rate([cdr(), cdr(**spelling)]).rater.outcomes) == {"rated": 1, "repeat": 1}


@pytest.mark.parametrize(
    ("fields", "reason", "words"),
    [
        ({"start": 63939855845}, "invalid", "may count seconds from year 0"),
        ({"start": "260304150405"}, "invalid", "no century or no seconds"),
        ({"start": 20261304150405}, "invalid", "out of range"),
        ({"start": 3981625445}, "future", "may count seconds from 1900"),
        ({"start": "2026-03-04 15:04:05 IST"}, "invalid", "RFC 3339"),
        ({"seconds": 6_000_000}, "invalid", "in seconds and no smaller unit"),
        ({"seconds": "PT"}, "invalid", "a duration is"),
        ({"seconds": "10:00"}, "invalid", "a duration is"),
    ],
)
def test_a_reject_names_the_true_cause(fields, reason, words):
    (reject,) = rate([cdr(**fields)]).rejects
    assert reject["reason"] == reason and words in reject["message"]


INSERT = {"before": None, "after": cdr(), "op": "c", "source": {"table": "cdr"}}
EVENT = {"specversion": "1.0", "id": "e1", "type": "cdr"}
ENVELOPES = {
    "connect": (encode({"schema": {"type": "struct"}, "payload": cdr()}), 1),
    "connect, as a string": (encode({"schema": {"type": "string"}, "payload": json.dumps(cdr())}), 1),
    "insert": (encode(INSERT), 1),
    "snapshot in connect": (encode({"schema": None, "payload": INSERT | {"op": "r"}}), 1),
    "cloud event": (encode(EVENT | {"data": cdr()}), 1),
    "cloud event in base64": (encode(EVENT | {"data_base64": base64.b64encode(encode(cdr())).decode()}), 1),
    "batch of events": (encode([EVENT | {"data": cdr()}, EVENT | {"data": cdr("b")}]), 2),
    "page": (encode({"calls": [cdr(), cdr("b")], "links": [{"next": None}], "page": 0}), 2),
    "long page": (encode({"result": {"items": [cdr(n) for n in range(900)]}}), 900),
    "empty page": (encode({"calls": [], "page": 7}), 0),
    "registry": (b"\0\0\0\0\7" + encode(cdr()), 1),
    "registry, whose id is a line feed": (b"\0\0\0\0\n" + encode(INSERT), 1),
    "own start": (encode(cdr(legs=[cdr("b"), cdr("c")], schema=1, payload=cdr("d"))), 1),
}


@pytest.mark.parametrize(("message", "calls"), ENVELOPES.values(), ids=ENVELOPES)
def test_an_envelope_is_opened(message, calls):
    assert metered(message) == (calls, [])
    assert metered(encode(cdr("before")), message, encode(cdr("after"))) == (calls + 2, [])


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (encode(INSERT | {"op": "u", "before": cdr()}), "Debezium update"),
        (encode({"schema": {}, "payload": {"op": "d", "before": cdr(), "after": None}}), "Debezium delete"),
        (b"\0\0\0\0\7\x04a1\x080288", "Avro or Protobuf"),
        (b"\n\x02a1\x12\x040288\x18\xd8\x04", "Avro or Protobuf"),
        (encode({"ours": [cdr()], "theirs": [cdr("b")]}), "several lists of calls"),
        (encode({"seconds": 5, "calls": [cdr()]}), "id is missing"),
        (encode({"tags": []}), "id is missing"),
    ],
)
def test_what_is_not_opened_is_rejected_whole_and_named(message, words):
    calls, (reject,) = metered(message)
    assert calls == 0 and words in reject["message"]
    assert (reject.get("original", "").encode() or base64.b64decode(reject["original_base64"])) == message


def test_the_sound_records_beside_an_envelope_are_read_once():
    calls = [cdr(n, seconds=60 * n, customer=n % 3) for n in range(1, 9)]
    messages = [*calls[:3], {"calls": []}, {"calls": calls[3:5]}, cdr("bad", seconds=-3), *calls[5:]]
    with patch.object(fast_path, "Cdrs", wraps=fast_path.Cdrs) as read:
        wrapped = rate(messages)
    assert [len(each.args[0]) for each in read.call_args_list] == [len(messages), 3]
    assert figures(wrapped.splits) == figures(rate(calls).splits)
    assert [json.loads(reject["original"])["id"] for reject in wrapped.rejects] == ["bad"]


def test_a_bad_record_in_a_page_is_rejected_alone():
    calls, (reject,) = metered(encode(cdr("first")), encode({"calls": [cdr(), cdr("b", seconds=-3)]}))
    assert (calls, json.loads(reject["original"]), reject["source"]["offset"]) == (2, cdr("b", seconds=-3), 89)
