"""Billing messages with no spans and no units give the same reports as those with them."""

import json

import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.records import billing
from tests.support.desk import Saved, run
from tests.support.records import key_of, write_jsonl
from tests.support.worlds import world


def as_released(message):
    older = json.loads(json.dumps(message))
    for line in older["lines"]:
        del line["spans"]
        for charge in line["charges"]:
            del charge["unit"]
    return older


@pytest.mark.parametrize("seed", [1, 4])
def test_what_is_inferred_from_an_older_line_is_what_a_newer_one_states(seed, tmp_path):
    config, cdrs, factors = world(seed, calls=60, factors=25)
    saved = Saved(tmp_path, (cdrs, factors), config=config)
    older = write_jsonl(tmp_path / "older.jsonl", map(as_released, saved.billing))
    # Only a newer line can tell on which of its days each report applied.
    plain = [split for split in saved.last if all(len(line["spans"]) == 1 for line in split["lines"])]
    commands = [("explain", key_of(split), *saved.config) for split in plain[:12]]
    assert len(commands) == 12
    commands += [("audit", "--period", period) for period in {split["period"] for split in saved.last}]
    for command in commands:
        assert run(*command, *saved.decided, "--from", older).stdout == saved.run(*command, *saved.decided).stdout


@given(st.lists(st.text()))
def test_text_is_encoded_as_the_release_did_so_that_its_digests_still_match(texts):
    assert billing.encode(texts) == orjson.dumps(texts)
