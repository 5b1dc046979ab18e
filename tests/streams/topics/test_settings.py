"""Topics that somebody else created or altered, and a billing topic that has lost bills."""

import json

import pytest
from aiokafka.admin import NewTopic

from streams.topics import settings
from tests.support.commands import invoke
from tests.support.kafka import wait_for
from tests.support.records import cdr, rate
from tests.support.serving import serving


def create(rig, **wanted):
    topics = [NewTopic(rig.topics.named(kind), 1, 1, None, own) for kind, own in wanted.items()]
    rig.ask(lambda cluster: cluster.create(topics))


def problems(rig):
    report = json.loads(invoke("status", "--output", "json", *rig.arguments).stdout)
    return {(each["topic"].rpartition(".")[2], each["setting"]) for each in report["topic_problems"]}


def test_a_worker_mends_what_nobody_chose_and_shows_the_rest(rig):
    chosen = {"max.message.bytes": "500000", "unclean.leader.election.enable": "true", "segment.ms": "86400001"}
    create(
        rig,
        billing=chosen,
        cdrs={},
        factors={},
        decisions={"retention.ms": "1000000"},
        rejects={"retention.bytes": "9999999"},
    )
    rig.create_topics()
    left = {("billing", name) for name in list(chosen)[:2]} | {("cdrs", "retention.ms"), ("rejects", "retention.bytes")}
    mended = {("billing", "cleanup.policy"), *((kind, "retention.ms") for kind in ("factors", "decisions", "rejects"))}
    assert problems(rig) == left | mended

    worker = rig.worker().wait_until_ready()
    wait_for(lambda: problems(rig) == left, "the mending")
    billing = rig.ask(lambda cluster: cluster.settings([rig.topics.billing]))[rig.topics.billing]
    assert billing.items() >= (chosen | rig.topics.public[rig.topics.billing]).items()
    assert [worker.log.count(f"{rig.topics.named(kind)} has {name}=") for kind, name in left | mended] == [1] * 8
    assert worker.metric("tollsplit_topic_problems") == len(left)
    shown = invoke("status", *rig.arguments)
    assert (shown.exit_code, shown.stdout.count("Warning: ")) == (0, len(left))


def test_topics_of_our_own_making_have_no_flaw(rig):
    worker = rig.worker().wait_until_ready()
    assert (problems(rig), "WARNING" in worker.log) == (set(), False)


@pytest.mark.parametrize(("replicas", "flaws"), [(1, ["replication.factor"]), (2, []), (3, ["min.insync.replicas"])])
def test_too_few_replicas_on_a_cluster_that_has_more(rig, monkeypatch, replicas, flaws):
    create(rig, billing=rig.topics.public[rig.topics.billing])

    async def auditing(cluster):
        await cluster.described([rig.topics.billing])
        monkeypatch.setattr(cluster, "replicas", lambda _: replicas)
        brokers = list(cluster.client.cluster.brokers())
        monkeypatch.setattr(cluster.client.cluster, "brokers", lambda: brokers * 3)
        return await settings.audit(cluster, rig.topics)

    assert [flaw.setting for flaw in rig.ask(auditing).flaws] == flaws


def test_reports_say_when_the_billing_topic_has_lost_bills_and_a_resend_puts_them_back(rig):
    create(rig, billing={"retention.ms": "-1"})
    calls = [cdr(customer=number) for number in range(1, 5)]
    rig.send("cdrs", calls[:3])
    rig.send("factors", [{"close": "2026-03"}])
    rig.worker()
    rig.assert_bills(rate(calls[:3]).splits)
    statement = ("statement", "--period", "2026-03", *rig.arguments)
    assert invoke(*statement).exit_code == 0

    async def expire(cluster):
        await cluster.trim(await cluster.end_offsets(cluster.partitions(rig.topics.billing), committed=True))

    rig.ask(expire)
    rig.send("cdrs", calls[3:])
    wait_for(rig.is_drained)
    said = "has lost the bills of 3 of 4 splits. To put them back: tollsplit resend"
    for command in (statement, ("credits", "--quarter", "2026Q1"), ("explain", "0001|NY|2026-03|ALBYNYSSDS0")):
        done = invoke(*command, *rig.arguments)
        assert (done.exit_code != 0, said in done.stderr) == (True, True), done.output
    assert said in invoke(*statement, "--output", "html").stdout
    with serving(*rig.arguments) as page:
        wait_for(lambda: said in page.get("/"), "the page to say so")
        assert "4 splits again" in invoke("resend", *rig.arguments).stderr
        wait_for(lambda: said not in page.get("/"), "the page to be whole")
    whole = invoke(*statement, "--output", "json")
    assert (whole.exit_code, whole.stderr) == (0, "")
    statuses = {row["customer"]: row["status"] for row in map(json.loads, whole.stdout.splitlines())}
    assert statuses == {"0001": "final", "0002": "final", "0003": "final", "0004": "adjustment"}
