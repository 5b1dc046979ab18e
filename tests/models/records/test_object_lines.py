"""Lines that are decoded uncut give the same rows and rejects as lines that are cut apart."""

from unittest.mock import patch

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from models.records import object_lines
from models.records.messages import Messages, split_message, unpack
from models.records.object_lines import ObjectLines, joined
from models.values import limits
from tests.models.records.test_messages import BAD, NEARLY_RIGHT, A, B, metered, mutated, nested, packed
from tests.support.records import cdr, encode

LINES = [encode(cdr(f"call-{number}")) for number in range(600)]
MANY = b"\n".join(LINES)


@pytest.mark.parametrize("ending", [b"", b"\n"])
def test_uncut_lines_behave_as_a_list_of_them(ending):
    lines = ObjectLines.of(MANY + ending)
    assert (len(lines), list(lines), lines[0], lines[-1]) == (600, LINES, LINES[0], LINES[-1])
    for span in (slice(250, 500), slice(500, 750), slice(600, 850), slice(9, 3)):
        assert list(lines[span]) == LINES[span]
    with pytest.raises(IndexError):
        lines[600]
    assert joined([lines[:2], lines[598:]])[1:3].uncut == LINES[1] + b"\n" + LINES[598]
    assert joined([lines[:2], [A]]) == [*LINES[:2], A]


def test_a_fetch_of_batched_messages_is_never_cut():
    (records,) = unpack("t", [Messages(0, [5, 6], [MANY, MANY + b"\n"]), Messages(1, [9], [MANY])])
    assert isinstance(records.texts, ObjectLines)
    assert (list(records.texts), records.sources[1201].item()) == (LINES * 3, (1, 9, 1))


@pytest.mark.parametrize(
    ("odd", "reasons"),
    [
        ([BAD], ["invalid"]),
        ([A + B], ["malformed"]),
        # Three lines and three values, but no line is one of them.
        ([A + B, A[:-1] + b',"note":"}', b'{"}'], ["malformed"] * 3),
        ([A + B, A[:-1] + b',"more":[{}', b",{}]}"], ["malformed"] * 3),
        ([A + B, A[:-1] + b',"more":', b"{}}"], ["malformed"] * 3),
        ([nested(limits.NESTING + 1)], ["too_large"]),
    ],
)
def test_an_odd_line_among_many_is_rejected_alone(odd, reasons):
    calls, rejects = metered(b"\n".join([*LINES[:300], *odd, *LINES[300:]]))
    assert (calls, [reject["reason"] for reject in rejects]) == (600, reasons)
    assert (rejects[0]["source"]["index"], rejects[0]["original"]) == (300, odd[0].decode())


def test_many_lines_of_which_none_is_json_stay_one_record():
    message = b"\n".join([b"{not json}"] * 600)
    assert split_message(message) == [message]


def outcome(values, least_bytes):
    with patch.object(object_lines, "_LEAST_BYTES", least_bytes):
        (records,) = unpack("t", [Messages(0, range(len(values)), values)])
    rows, faults = packed(records, fast=True)
    return rows, {at: (fault[0], records.source(at), records.original(at)) for at, fault in faults.items()}


@pytest.mark.slow
@settings(max_examples=150)
@given(st.lists(st.lists(mutated(cdr(), NEARLY_RIGHT), max_size=3), min_size=1, max_size=2))
@example([[B]])
def test_any_lines_come_to_the_same_cut_or_uncut(messages):
    values = [b"\n".join([A, B, *lines]) for lines in messages]
    assert outcome(values, 0) == outcome(values, limits.MESSAGE_BYTES)
