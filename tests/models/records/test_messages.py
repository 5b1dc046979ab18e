"""Messages as Kafka brings them, their limits, and fuzzing of the decoders."""

import base64
import json
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models.ledger.call_index import CALL, encode_chunks, expand_chunk
from models.meter.meter import Meter, RowPacker
from models.records import messages
from models.records.journal import ENTRY_BYTES, ROW, CloseOrder, FactorReport, Reports, decode_entry, encode_entry
from models.records.messages import Messages, unpack
from models.records.rejects import REASONS, Reject
from models.tariff.config_file import parse_config
from models.values import limits
from models.values.errors import BadRecord
from tests.support.records import CONFIG, NOW_MS, as_records, cdr, encode, factor, rate, state

CONFIGURATION = parse_config((CONFIG + state("NJ", settings='evidence = ["charge_number", "jip"]')).encode())
METER = Meter(CONFIGURATION)
A, B, BAD = encode(cdr("a")), encode(cdr("b")), encode(cdr("x", seconds=-3))


def metered(*values):
    slices = [METER.read_cdrs(each, NOW_MS) for each in unpack("t", [Messages(3, range(88, 88 + len(values)), values)])]
    return sum(len(each.calls.rows) for each in slices), [r.as_json() for each in slices for r in each.rejects]


@pytest.mark.parametrize(
    ("message", "calls"),
    [
        (A, 1),
        (b"\xef\xbb\xbf" + A + b"\r\n", 1),
        (json.dumps(cdr(), indent=2).encode(), 1),
        (json.dumps([cdr("a"), cdr("b")], indent=2).encode(), 2),
        (A + b"\r\n\r\n" + B + b"\n", 2),
        (b"[]", 0),
    ],
)
def test_a_message_holds_an_object_an_array_or_lines(message, calls):
    assert metered(message) == (calls, [])


@pytest.mark.parametrize(
    ("message", "reason", "original"),
    [
        (b"[%s,%s,%s]" % (A, BAD, B), "invalid", BAD),
        (b"[%s,7,%s]" % (A, B), "malformed", b"7"),
        (b"%s\n{oops\n%s" % (A, B), "malformed", b"{oops"),
    ],
)
def test_the_good_records_of_a_message_are_rated(message, reason, original):
    calls, (reject,) = metered(A, message)
    assert (calls, reject["reason"], reject["original"]) == (3, reason, original.decode())
    assert reject["source"] == {"topic": "t", "partition": 3, "offset": 89, "index": 1}


@pytest.mark.parametrize("message", [None, b"", b"null", b"hello", A[:-1], b"[\n%s,\n%s\n" % (A, B), b'{\n"id": 1,\n'])
def test_a_broken_message_is_one_reject_with_all_of_it(message):
    calls, (reject,) = metered(message)
    assert (calls, reject["reason"], reject["original"]) == (0, "malformed", (message or b"").decode())


def test_only_the_odd_messages_of_a_fetch_are_cut():
    with patch.object(messages, "split_message", wraps=messages.split_message) as cut:
        calls, rejects = metered(A, encode(cdr("c", tags=[])), None, A, b"[%s,%s]" % (B, BAD), BAD, B)
    assert (calls, cut.call_count) == (5, 2)
    assert [(each["source"]["offset"], each["source"]["index"]) for each in rejects] == [(90, 0), (92, 1), (93, 0)]


LOST = BadRecord("malformed", "lost", "it is lost.")
HOLDS = {
    A: [A],
    b"[]": [],
    b"[%s,%s,%s]" % (A, B, A): [A, B, A],
    A + b"\n" + B: [A + b"\n", B],
    None: [b""],
    LOST: [b""],
}


@given(st.lists(st.sampled_from(list(HOLDS)), max_size=12), st.integers(1, 6))
def test_each_record_keeps_its_place_wherever_the_slices_end(values, most):
    offsets = range(5, 5 + 2 * len(values), 2)
    with patch.object(messages, "SLICE_RECORDS", most):
        slices = list(unpack("t", [Messages(3, list(offsets), values)]))
    found = [(*each.source(at)[2:], text, at in each.faults) for each in slices for at, text in enumerate(each.texts)]
    assert found == [
        (offset, at, text, value is LOST)
        for offset, value in zip(offsets, values, strict=True)
        for at, text in enumerate(HOLDS[value])
    ]


def test_halves_of_a_record_in_two_messages_are_no_record():
    calls, rejects = metered(A[:40], A[40:])
    assert (calls, len(rejects)) == (0, 2)


def test_bytes_that_are_not_utf8_are_kept_in_base64():
    message = A.replace(b"ALB1", b"\xff\xfe")
    _, (reject,) = metered(message)
    assert (reject["reason"], base64.b64decode(reject["original_base64"])) == ("malformed", message)


def nested(levels):
    return A[:-1] + b',"extra":' + b"[" * (levels - 1) + b"]" * (levels - 1) + b"}"


@pytest.mark.parametrize(
    "build",
    [
        lambda: A + b" " * limits.MESSAGE_BYTES,
        lambda: b"[" + b"1," * limits.RECORDS_IN_MESSAGE + b"1]",
        lambda: b"{}\n" * (limits.RECORDS_IN_MESSAGE + 1),
        lambda: encode(cdr(note="x" * limits.RECORD_BYTES)),
        lambda: nested(limits.NESTING + 1),
        lambda: nested(20_000),
        lambda: b"[" * 500_000,
        lambda: b"[" + b"0," * (limits.COMMAS_IN_ARRAY + 1),
    ],
)
def test_past_a_limit_comes_one_small_reject(build):
    calls, (reject,) = metered(build(), B)
    assert (calls, reject["reason"]) == (1, "too_large")
    assert len(json.dumps(reject)) < 100_000


def test_at_a_limit_a_record_is_rated():
    assert metered(nested(limits.NESTING), encode(cdr("x" * 256, note="[" * 1000))) == (2, [])


def test_the_longest_reject_fits_a_kafka_message():
    _, (reject,) = metered(b"\x01" * limits.RECORD_BYTES)
    assert len(reject["original"]) == limits.RECORD_BYTES
    assert len(json.dumps(reject)) < 512 * 1024


def test_journal_messages_and_chunks_are_cut_by_bytes():
    cdrs = [cdr(n, customer=f"{n:0250d}", end_office=f"{n:0250d}") for n in range(3000)]
    calls = METER.read_cdrs(as_records(cdrs), NOW_MS).calls
    report = METER.read_factor(as_records([factor(note="x" * 60_000)]), 0, 0)
    messages = [*encode_entry(calls), *encode_entry(Reports([report] * 20))]
    assert max(map(len, messages)) <= ENTRY_BYTES
    parts = [decode_entry(message) for message in messages]
    offices = [part.offices[at] for part in parts if not isinstance(part, Reports) for at in part.rows["office"]]
    assert offices == [each["end_office"] for each in cdrs]
    assert sum(len(part.reports) for part in parts if isinstance(part, Reports)) == 20

    stored = np.zeros(3000, CALL)
    stored["office"] = range(3000)
    chunks = list(encode_chunks(stored, calls.offices))
    assert max(map(len, chunks)) <= ENTRY_BYTES
    assert sum(len(expand_chunk(b"c|a|NY|2026-03|0", chunk)[0]) for chunk in chunks) == 3000


ODD_JSON = [
    b"1e999999999999999999999",
    b"-0",
    b"-0.0",
    b"1E+2",
    b"9" * 5000,
    b"2.12556E+09",
    b'"\\ud800"',
    b'"\xff"',
    b"1e-999",
]
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text(max_size=12),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=3,
)
NUMBERS = st.from_regex(
    r" ?(sip:|<tel:)?(\+1|1|011|\+|0111)?(212|973|800|416|44|999)-?[0-9]{3}([0-9]{4})?(@h)? ?", fullmatch=True
)
NEARLY_RIGHT = {
    "id": st.sampled_from([" a ", "", 7, 10**300, "1E+5", "é", "a\tb", "x" * 256, " " + "x" * 256]),
    "customer": st.sampled_from([288, "288", " 0288", "", "a|b", -1]),
    "direction": st.sampled_from(["originating", " Terminating", ""]),
    "start": st.integers(10**9, 2 * 10**12)
    | st.from_regex(
        r" ?20(09|26|99)-(02|03|11)-(01|08|30)[T ]0[12]:30(:(05|60)(\.[0-9]{1,7})?)?(Z|-05:00|\+2400| )?",
        fullmatch=True,
    ),
    "seconds": st.sampled_from([0, "1.0005", 604800, 604801, -1, "", 1e-9]),
    "end_office": st.sampled_from(["", " X ", "a|b"]),
    "route": st.sampled_from(["TANDEM", " ", "x"]),
    "state": st.sampled_from(["nj", " ", "OH", "New York"]),
    "switch": st.sampled_from(["", " s ", 5]),
    "version": st.sampled_from([1, "2", 65536, 1.0]),
    "void": st.sampled_from([True, "yes", 0]),
    "extra": JSON,
    **dict.fromkeys(["calling", "called", "jip", "calling_lrn", "called_lrn", "charge_number"], NUMBERS),
}


@st.composite
def mutated(draw, base, nearly_right):
    record = dict(base)
    for name in draw(st.lists(st.sampled_from(sorted(nearly_right)), max_size=5)):
        record[name] = draw(draw(st.sampled_from([nearly_right[name]] * 6 + [JSON, st.just("@odd@")])))
    text = json.dumps(record, ensure_ascii=draw(st.booleans())).encode()
    text = text.replace(b'"@odd@"', draw(st.sampled_from(ODD_JSON)))
    if draw(st.integers(0, 9)) == 9:
        at = draw(st.integers(0, len(text)))
        text = text[:at] + draw(st.binary(max_size=2)) + text[at + 1 :]
    return text


def packed(records, fast):
    packer = RowPacker(CONFIGURATION, records)
    rows = packer.pack(fast=fast)
    accounts, offices = list(packer.accounts), list(packer.offices)
    others = [name for name in ROW.names if name not in ("account", "office")]
    named = [
        (accounts[row["account"]], offices[row["office"]], *(row[name].tolist() for name in others)) for row in rows
    ]
    return named, {at: fault.args for at, fault in packer.faults.items()}


@settings(max_examples=500)
@given(st.lists(mutated(cdr(), NEARLY_RIGHT), min_size=1, max_size=4))
def test_any_cdr_is_a_row_or_a_reject_and_both_paths_agree(texts):
    records = as_records(texts)
    assert packed(records, fast=True) == packed(records, fast=False)
    calls, rejects = METER.read_cdrs(records, NOW_MS)
    assert len(calls.rows) + len(rejects) == len(texts)
    assert all(json.loads(reject.encode())["reason"] in REASONS for reject in rejects)


DAYS = st.sampled_from(["1984-01-01", "2099-12-31", "2024-02-29", "0001-01-01", "9999-12-31", ""])
FACTOR_FIELDS = {
    **dict.fromkeys(["received", "effective", "through"], DAYS),
    **{name: NEARLY_RIGHT[name] for name in ("id", "customer", "direction", "state")},
    "factor": st.sampled_from(["PVU-B", "piu", "", "pvu"]),
    "percent": st.sampled_from([0, 0.5, "0.5%", "100 %", "%", 1e30, "1e999"]),
    "kind": st.sampled_from(["initial", "CORRECTION"]),
    "close": st.sampled_from(["2026-03", "2099-12", "1984-01", "0000-01", "2026-13"]),
    "basis": JSON,
}


@pytest.mark.slow
@settings(max_examples=150)
@given(
    st.lists(mutated(factor(), FACTOR_FIELDS) | mutated({"close": "2026-03"}, FACTOR_FIELDS), min_size=1, max_size=6)
)
def test_any_factor_event_is_decided_or_rejected(texts):
    events = [METER.read_factor(as_records(texts), at, NOW_MS) for at in range(len(texts))]
    assert all(isinstance(event, FactorReport | CloseOrder | Reject) for event in events)
    for report in (Reports([event]) for event in events if isinstance(event, FactorReport)):
        assert [decode_entry(message) for message in encode_entry(report)] == [report]
    books = rate([cdr()], texts)
    assert books.splits[0]["calls"] == 1
    assert books.decisions or books.rejects


@given(st.lists(st.binary(max_size=30) | st.text('[]{}",:\n\\1 ', max_size=30).map(str.encode), min_size=1, max_size=5))
def test_any_bytes_leave_the_next_message_rated(values):
    calls, rejects = metered(*values, A)
    assert calls == 1
    assert {reject["reason"] for reject in rejects} <= {"malformed", "invalid"}
