"""What the release stored opens whole, and billing goes on. Never record a sample again: add one beside it."""

import json
from pathlib import Path

import pytest

from models.values.formats import FORMAT
from streams.topics.provision import read_manifest
from tests.support.kafka import assert_revisions_in_order, wait_for
from tests.support.plain_model import audit
from tests.support.records import key_of

from . import history, sample
from .history import call, correction

FORMAT_1 = Path(__file__).with_name("format_1.tar.xz")

NEW_CALLS = [call("new", "NY1", "03-31"), call("NY1-04-20-1", "NY1", "04-20", void=True), call("may", "OH1", "05-02")]
NEW_FACTORS = [correction("second-audit", 70, "2026-03-25")]


def totals(message):
    return {name: message[name] for name in ("calls", "mou", "amount")}


def last_of(messages):
    return {key_of(message): message for message in messages}


def assert_billed(rig, calls, factors):
    """Against the plain model, which shares no code with either release."""

    def billed():
        last = last_of(rig.messages("billing"))
        return {key: (each["calls"], *each["mou"].values(), each["amount"]) for key, each in last.items()}

    wait_for(rig.is_drained)
    expected = audit(history.CONFIG, calls, factors)
    wait_for(lambda: billed() == expected, "the plain model's totals")
    assert_revisions_in_order(rig.messages("billing"))


@pytest.fixture
def released(rig):
    rig.config_file.write_text(history.CONFIG)
    sample.restore_topics(rig, FORMAT_1)
    return rig


@pytest.mark.parametrize("folder", ["with its folder", "with none"])
def test_todays_worker_goes_on_from_what_the_release_stored(released, folder):
    rig = released
    if folder == "with its folder":
        sample.restore_folder(rig, FORMAT_1, rig.folder / "worker-a")
    before, decided, rejected = (rig.messages(kind) for kind in ("billing", "decisions", "rejects"))
    assert {message["status"] for message in before} == {"running", "final", "adjustment"}

    worker = rig.worker("a")
    assert_billed(rig, history.CALLS, history.FACTORS)
    wait_for(lambda: last_of(rig.messages("billing"))["0333|NY|2026-04|NY2"]["status"] == "final")
    assert "ebuilding" not in worker.log
    assert rig.ask(lambda cluster: read_manifest(cluster, rig.topics)).format == FORMAT
    assert json.loads((worker.data_dir / "tollsplit.json").read_text())["format"] == FORMAT
    # Only what the journal and the unread call touch is revised: the upgrade itself emits nothing.
    assert {key: each["status"] for key, each in last_of(rig.messages("billing")[len(before) :]).items()} == {
        "0288|NY|2026-04|NY1": "running",
        "0288|NY|2026-04|NY2": "running",
        "0222|NY|2026-04|NY1": "running",
        "0333|NY|2026-03|NY2": "adjustment",
        "0333|NY|2026-04|NY1": "final",
        "0333|NY|2026-04|NY2": "final",
    }

    # Everything again, so that an id, a factor or a close that was lost would show.
    rig.send("cdrs", [history.CALLS + NEW_CALLS])
    rig.send("factors", [*history.FACTORS, history.CLOSE, *NEW_FACTORS])
    assert_billed(rig, history.CALLS + NEW_CALLS, history.FACTORS + NEW_FACTORS)

    finals = last_of(message for message in before if message["status"] == "final")
    adjusted = [message for message in rig.messages("billing")[len(before) :] if message["period"] == "2026-03"]
    assert {key_of(message) for message in adjusted} == {
        *(f"0288|NY|2026-03|NY{n}" for n in "12"),
        "0333|NY|2026-03|NY2",
    }
    for message in adjusted:
        assert (message["status"], message["billed"]) == ("adjustment", totals(finals[key_of(message)]))
    since = [each.get("id") or each["close"] for each in rig.messages("decisions")[len(decided) :]]
    assert sorted(since) == ["2026-04", "journalled", "second-audit"]
    # Ohio's March: three customers, two days and five calls a day.
    assert [each["reason"] for each in rig.messages("rejects")[len(rejected) :]] == ["archived"] * 30


def test_todays_desk_reads_what_the_release_wrote(released):
    def ask(*arguments):
        done = released.tollsplit(*arguments, "--output", "json")
        assert done.returncode == 0, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()]

    split = last_of(released.messages("billing"))["0288|NY|2026-03|NY1"]
    (explained,) = ask("explain", key_of(split))
    assert (totals(explained), explained["billed"]) == (totals(split), split["billed"])
    assert 'PVU is 25%, from correction \\"audit\\"' in json.dumps(explained)
    assert {row["status"] for row in ask("statement", "--period", "2026-03")} == {"final", "adjustment"}
    # The Texan call was replayed and rejected again, and counts once.
    assert {cause["reason"]: cause["count"] for cause in ask("rejects")} == {"invalid": 1, "no_tariff": 1}
