import json
import re
import time
from collections import Counter

import pytest
from aiokafka import TopicPartition
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from models.ledger.commit import Commit
from models.tariff.config_file import parse_config
from streams.worker.lag import Lag
from streams.worker.metrics import Metrics
from tests.deploy.files import ALERTS, DASHBOARD, ROOT, succeeds, tool
from tests.support.kafka import wait_for
from tests.support.records import CONFIG, NEWARK, cdr, factor, state
from tollsplit.follow.metrics import FollowMetrics


def fresh(config=CONFIG):
    return Metrics(parse_config(config.encode()), lambda: False, lambda: 0)


def samples(text):
    """Each series of ours, spelt as name{label=value,…}."""
    return {
        f"{each.name}{{{','.join(f'{k}={v}' for k, v in sorted(each.labels.items()))}}}": each.value
        for family in text_string_to_metric_families(text)
        for each in family.samples
        if each.name.startswith("tollsplit_")
    }


def exposed(metrics):
    return generate_latest(metrics.registry).decode()


def test_every_series_is_there_from_the_start_at_zero():
    found = samples(exposed(fresh(CONFIG + state("OH"))))
    assert [name.partition("{")[0] for name, value in found.items() if value] == ["tollsplit_worker_info"]
    assert "tollsplit_usage_seconds_total{evidence=unknown,state=OH}" in found
    assert "tollsplit_rejects_total{reason=archived}" in found


def test_the_configurations_hash_changes_with_a_rate_and_not_with_a_comment():
    def info(config):
        return [name for name in samples(exposed(fresh(config))) if "worker_info" in name]

    assert info(CONFIG) == info(CONFIG + "# a note\n") != info(CONFIG.replace("0.011500", "0.011501"))


def test_a_million_calls_enter_the_latency_histogram_as_one_observation_of_that_weight():
    metrics, now_ms = fresh(), int(time.time() * 1000)
    metrics.count_commit(Commit(sent_ms=Counter({now_ms - 600_000: 1_000_000, now_ms + 3_600_000: 5})))
    found = samples(exposed(metrics))
    buckets = [found[f"tollsplit_billing_latency_seconds_bucket{{le={le}}}"] for le in (0.05, 300.0, 1800.0, "+Inf")]
    assert buckets == [5, 5, 1_000_005, 1_000_005]
    assert found["tollsplit_billing_latency_seconds_sum{}"] == pytest.approx(600_000_000, rel=0.5)


def test_lag_grows_while_records_wait_and_is_zero_when_none_does(monkeypatch):
    clock_ms = [1_000_000]
    monkeypatch.setattr("streams.worker.lag.now_ms", lambda: clock_ms[0])
    metrics, busy, idle = fresh(), TopicPartition("cdrs", 0), TopicPartition("cdrs", 1)
    lag = Lag("meter", metrics, {busy: 10, idle: 7})

    def after(seconds, end):
        clock_ms[0] += seconds * 1000
        lag.measure({busy: end, idle: 7})
        found = samples(exposed(metrics))
        return found["tollsplit_lag_records{stage=meter}"], found["tollsplit_lag_seconds{stage=meter}"]

    assert after(3600, end=10) == (0, 0)
    assert after(1, end=40) == (30, 1)
    assert after(200, end=50) == (40, 201)
    lag.advance(busy, 45, clock_ms[0] - 20_000)
    assert after(1, end=50) == (5, 21)
    lag.advance(busy, 50, clock_ms[0] - 20_000)
    assert after(1, end=50) == (0, 0)


def test_the_docs_list_every_metric_and_the_alerts_and_the_dashboard_use_no_other():
    names = set(re.findall(r"^# TYPE (tollsplit_\w+)", exposed(fresh()) + exposed(FollowMetrics(["a"])), re.MULTILINE))
    assert set(re.findall(r"^\| `(tollsplit_\w+)", (ROOT / "docs/metrics.md").read_text(), re.MULTILINE)) == names
    used = re.findall(r"tollsplit_\w+", json.dumps([ALERTS, DASHBOARD]))
    assert {name.removesuffix("_bucket") for name in used} <= names


def test_a_worker_counts_what_it_does_in_the_same_series_and_logs_only_its_events(rig):
    rig.send("cdrs", [cdr("a"), cdr("a"), cdr("b", calling=NEWARK, seconds=60), cdr("c", calling=None, seconds=30)])
    rig.send("cdrs", [b"not json", *(cdr(customer=f"made-up-{n}", state=f"Z{chr(65 + n)}") for n in range(20))])
    too_old = factor("f2", kind="correction", effective="2020-01-01")
    rig.send("factors", [factor(), too_old, factor("f3", percent=400), {"close": "2026-03"}])
    worker = rig.worker("a", "--log-format", "json").wait_until_ready()
    wait_for(lambda: worker.metric("tollsplit_splits_emitted_total", status="final"), "the close")
    wait_for(lambda: rig.is_drained() and not worker.metric("tollsplit_lag_records"), "the lag to clear")

    text = worker.get("/metrics")[1]
    succeeds(tool("promtool"), "check", "metrics", input=text)
    found = samples(text)
    assert found.keys() == samples(exposed(fresh())).keys()
    expected = {
        "cdrs_total{outcome=rated}": 3,
        "cdrs_total{outcome=repeat}": 1,
        "cdrs_total{outcome=rejected}": 21,
        "rejects_total{reason=malformed}": 1,
        "rejects_total{reason=no_tariff}": 20,
        "rejects_total{reason=invalid}": 1,
        "usage_seconds_total{evidence=intrastate,state=NY}": 600,
        "usage_seconds_total{evidence=interstate,state=NY}": 60,
        "usage_seconds_total{evidence=unknown,state=NY}": 30,
        "factor_decisions_total{status=accepted}": 1,
        "factor_decisions_total{status=refused}": 1,
        "closes_total{status=accepted}": 1,
        "billing_latency_seconds_count{}": 4,
        "commit_failures_total{}": 0,
        "rebalances_total{}": 1,
        "recovery_remaining_records{}": 0,
        "partitions_owned{stage=meter}": 2,
        "partitions_owned{stage=factors}": 1,
        "partitions_owned{stage=ledger}": 2,
        "ready{}": 1,
    }
    assert {name: found[f"tollsplit_{name}"] for name in expected} == expected
    assert worker.metric("tollsplit_splits_emitted_total") == len(rig.messages("billing"))
    for name in ("store_size_bytes", "commit_duration_seconds_count", "last_commit_timestamp_seconds"):
        assert found[f"tollsplit_{name}{{}}"] > 0

    assert worker.stop() == 0
    events = [json.loads(line) for line in worker.log.splitlines()]
    assert [event["message"].split()[0] for event in events] == ["Starting", "Ready", "Period", "Stopped."]
    assert {(*event, event["level"]) for event in events} == {("time", "level", "logger", "message", "info")}
