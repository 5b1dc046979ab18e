"""A small configuration, and records to rate under it."""

import json

from models.records.messages import Records
from models.tariff.config_file import parse_config
from tollsplit.batch.rater import Rater

NOW_MS = 1_790_000_000_000  # 2026-09-21

ALBANY, MANHATTAN, NEWARK, TOLL_FREE = "5185550111", "2125550100", "9735550100", "8005550100"


def state(code="NY", rules="tw-telecom-ny", settings="", timezone="America/New_York"):
    return f"""
[states.{code}]
rules = "{rules}"
timezone = "{timezone}"
{settings}

[[states.{code}.rates]]
element = "local_switching"
effective = 2011-01-01
interstate = "0.002406"
intrastate = "0.011500"
"""


CONFIG = state() + '\n[end_offices.ALBYNYSSDS0]\nstate = "NY"\nmiles = 12\n'


def cdr(id="a1", **fields):
    """A ten-minute terminating call within New York. A field given as None is left out."""
    record = {
        "id": id,
        "switch": "ALB1",
        "customer": "0288",
        "direction": "terminating",
        "start": "2026-03-04T15:04:05Z",
        "seconds": 600,
        "calling": MANHATTAN,
        "called": ALBANY,
        "end_office": "ALBYNYSSDS0",
    }
    return {name: value for name, value in (record | fields).items() if value is not None}


def factor(id="f1", factor="pvu_customer", percent=40, **fields):
    """Customer 0288's PVU in New York, in force from March 2026."""
    customer = None if factor == "pvu_company" else "0288"
    record = {"id": id, "factor": factor, "customer": customer, "state": "NY", "percent": percent}
    return {name: value for name, value in (record | {"received": "2026-02-10"} | fields).items() if value is not None}


def encode(record):
    return record if record is None or isinstance(record, bytes) else json.dumps(record).encode()


def as_records(items, name="test"):
    return Records.from_file(name, range(1, len(items) + 1), [encode(item) for item in items])


def write_jsonl(path, items):
    path.write_bytes(b"".join(encode(item) + b"\n" for item in items))
    return path


class Books:
    """The meter and the ledger in process. `send` returns the billing messages that its records cause."""

    def __init__(self, config=CONFIG, now_ms=NOW_MS):
        self.rejects, self.decisions, self.billing = [], [], []
        self.rater = Rater(
            parse_config(config.encode()),
            now_ms,
            lambda reject: self.rejects.append(reject.as_json()),
            self.decisions.append,
        )

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.rater.__exit__(*error)

    def send(self, cdrs=(), factors=()):
        self.rater.add_cdrs(as_records(cdrs))
        self.rater.add_factors(as_records(factors))
        messages = [json.loads(revision.message) for revision in self.rater.revisions()]
        self.billing += messages
        return messages


def rate(cdrs, factors=(), config=CONFIG, now_ms=NOW_MS):
    """The books after `tollsplit rate`, with its output as `splits`."""
    with Books(config, now_ms) as books:
        books.rater.add_cdrs(as_records(cdrs))
        books.rater.add_factors(as_records(factors))
        books.splits = [json.loads(revision.message) for revision in books.rater.statement()]
        return books


def key_of(split):
    return "|".join(split[name] for name in ("customer", "state", "period", "end_office"))


def figures(splits):
    """What the invariant covers, of the last revision of each split that has calls."""
    last = {key_of(split): split for split in splits}
    return {
        key: {name: split[name] for name in ("calls", "mou", "amount", "lines")}
        for key, split in last.items()
        if split["calls"]
    }
