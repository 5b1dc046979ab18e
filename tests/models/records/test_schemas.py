"""`tollsplit schema` describes the messages that are really sent."""

import json
import random
from functools import cache

import pytest
from jsonschema import Draft202012Validator

from tests.support.desk import mixed_month, run
from tests.support.records import Books, cdr, factor
from tests.support.worlds import amendments_of, world


@cache
def validator(kind):
    schema = json.loads(run("schema", kind).stdout)
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def test_every_message_of_a_seeded_world_is_valid(tmp_path):
    config, cdrs, factors = world(4, calls=120)
    factors += [{"close": "2026-03"}, {"close": "2026-09", "customer": 222, "state": "NY"}]
    factors += [{"reopen": "2026-03", "by": "ann"}, *amendments_of(random.Random(1), factors[:30])]
    with Books(config) as books:
        books.send(cdrs, factors)
        books.send([cdr(seconds=-3), b"\xff", b"[" * 999], [factor(percent=400)])
    month = mixed_month(tmp_path)
    sent = {"cdr": cdrs, "factor": factors, "billing": books.billing + month.billing, "reject": books.rejects}
    for kind, messages in (sent | {"decision": books.decisions}).items():
        assert len(messages) > 3
        for message in messages:
            validator(kind).validate(message)


@pytest.mark.parametrize(
    ("kind", "record"),
    [
        (
            "cdr",
            cdr(7, customer=288, direction=" Terminating", start=1772636645, seconds="63.4", state="ny", jip=518555),
        ),
        ("cdr", cdr(route="", void="TRUE", version="2", start="2026-03-04 15:04", trunk="x") | {"jip": None}),
        ("factor", factor(factor="PVU-A", percent="0.4%", kind="Initial", direction="")),
    ],
)
def test_the_other_spellings_that_a_worker_takes_are_valid(kind, record):
    with Books() as books:
        books.send(**{f"{kind}s": [record]})
    assert not books.rejects
    validator(kind).validate(record)


@pytest.mark.parametrize(
    ("kind", "record"),
    [
        *(("cdr", cdr(**{name: None})) for name in ("id", "customer", "direction", "start", "seconds")),
        *(("cdr", cdr(seconds=seconds)) for seconds in (-3, 604_801, "long")),
        ("cdr", cdr(direction="sideways")),
        ("cdr", cdr(end_office="A|B")),
        ("cdr", cdr(start="yesterday")),
        ("factor", factor(percent=101)),
        ("factor", factor(factor="pvu_z")),
        ("factor", factor(received=None)),
        ("factor", {"close": "2026-13"}),
    ],
)
def test_what_a_worker_rejects_is_invalid(kind, record):
    with Books() as books:
        books.send(**{f"{kind}s": [record]})
    assert books.rejects
    assert not validator(kind).is_valid(record)


def test_a_workers_message_is_invalid_without_any_of_its_fields():
    with Books() as books:
        (split,) = books.send([cdr()], [factor()])
    for name in split:
        assert not validator("billing").is_valid({key: value for key, value in split.items() if key != name}), name
    assert not validator("billing").is_valid(split | {"amount": 0.08})
    assert not validator("decision").is_valid(books.decisions[0] | {"status": "pending"})
    assert not validator("reject").is_valid({"reason": "invalid", "message": "."})
