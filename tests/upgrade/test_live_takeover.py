"""The released commit's worker is killed under load, and today's takes over."""

import json
import random
import shutil
import threading
from collections import Counter

import pytest

from benchmarks.release import export_release, launcher_of
from benchmarks.workload import Workload
from tests.support.kafka import assert_revisions_in_order, tollsplit, wait_for
from tests.support.records import encode, key_of, write_jsonl

pytestmark = pytest.mark.slow


def totals(message):
    return {name: message[name] for name in ("calls", "mou", "amount")}


@pytest.mark.parametrize("folder", ["with its folder", "with none"])
def test_todays_worker_takes_over_from_the_releases_killed_under_load(rig, folder):
    workload = Workload(300_000, customers=10, offices=3)
    calls = [cdr for block, _ in workload.blocks() for cdr in block]
    rig.config_file.write_text(workload.config())
    audit = {"id": "audit", "factor": "pvu_company", "state": "NY", "percent": 33, "kind": "correction"}
    factors = [*workload.factors(), audit | {"effective": "2026-03-01", "received": "2026-04-01"}]

    def send(cdrs):
        rig.send("cdrs", [b"\n".join(cdrs[at : at + 200]) for at in range(0, len(cdrs), 200)])

    def send_the_rest():
        for at in range(50_000, len(calls), 2_000):
            send(calls[at : at + 2_000])

    launcher = launcher_of(export_release(rig.folder / "release"))
    released = rig.worker("a", "--session-timeout", 3, launcher=launcher).wait_until_ready()
    send(calls[:50_000])
    rig.send("factors", [*factors[:-1], {"close": "2026-03", "state": "NY"}])
    load = threading.Thread(target=send_the_rest)
    wait_for(lambda: any(each["status"] == "final" for each in rig.messages("billing")), "the close")
    load.start()
    wait_for(lambda: released.metric("tollsplit_cdrs_total") > 60_000, "the load")
    released.kill()
    assert rig.billed_calls() < len(calls)
    if folder == "with none":
        shutil.rmtree(released.data_dir)

    rig.worker("a", "--session-timeout", 3)
    load.join()
    send(random.Random(1).sample(calls, 50_000))
    rig.send("factors", [encode(event) for event in factors])
    files = [write_jsonl(rig.folder / name, records) for name, records in (("factors", factors), ("cdrs", calls))]
    rated = tollsplit("rate", "--config", rig.config_file, "--output", "json", "--factors", *files).stdout
    expected = {key_of(split): totals(split) for split in map(json.loads, rated.splitlines())}
    wait_for(rig.is_drained)
    wait_for(lambda: {key_of(each): totals(each) for each in rig.messages("billing")} == expected, "rate's totals")

    billing = rig.messages("billing")
    assert_revisions_in_order(billing)
    finals = {key_of(each): totals(each) for each in billing if each["status"] == "final"}
    assert Counter(key_of(each) for each in billing if each["status"] == "final") == dict.fromkeys(finals, 1)
    adjustments = [each for each in billing if each["status"] == "adjustment" and key_of(each) in finals]
    assert adjustments
    assert all(each["billed"] == finals[key_of(each)] for each in adjustments)
    assert len(rig.messages("decisions")) == len(factors) + 1
