"""After each fault the totals equal `tollsplit rate`'s, and every revision has been seen once and in order."""

import signal
from contextlib import suppress

import pytest

from models.records.journal import ROW
from streams.errors import BrokerError
from tests.streams.worker.conftest import QUICK, Flow
from tests.support.crashing import KILLS, PENDING_BYTES, UNKNOWN_OUTCOMES, WRITES_HANG
from tests.support.kafka import Rig, needs_java, wait_for
from tests.support.records import CONFIG, cdr, rate
from tollsplit.demo.local_kafka import LocalKafka
from tollsplit.desk.workers import ask_workers


def crashing_worker(rig, *options):
    launcher, env = ("-m", "tests.support.crashing"), {"FAULT_FILE": str(rig.folder / "fault")}
    return rig.worker("a", *QUICK, *options, launcher=launcher, env=env).wait_until_ready()


@pytest.mark.parametrize("stage", ["meter", "ledger"])
def test_kill_9_at_each_step_of_a_commit(rig, flow, stage):
    worker = crashing_worker(rig)
    for step in (step for step in KILLS if step.startswith(stage)):
        (rig.folder / "fault").write_text(step)
        flow.send()
        assert worker.exit_status() == -signal.SIGKILL, step
        worker = crashing_worker(rig)
        flow.assert_billed()


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM], ids=["killed", "stopped"])
def test_calls_stored_to_save_memory_are_priced_however_the_worker_ends(rig, ending):
    cdrs = [cdr(f"call-{n}") for n in range(2 * PENDING_BYTES // ROW.itemsize)]
    worker = crashing_worker(rig, "--commit-interval", 60_000)
    rig.send("cdrs", cdrs[:1])
    wait_for(rig.billed_calls)
    rig.send("cdrs", [cdrs[1:]])
    wait_for(lambda: worker.metric("tollsplit_cdrs_total") == len(cdrs))
    wait_for(lambda: worker.metric("tollsplit_lag_records", stage="ledger"))
    assert rig.billed_calls() == 1
    worker.signal(ending)
    worker.exit_status()
    if ending == signal.SIGKILL:
        rig.worker("b")
    rig.assert_bills(rate(cdrs).splits)


def test_a_commit_whose_outcome_is_unknown(rig, flow):
    worker = crashing_worker(rig)
    for failures, step in enumerate(UNKNOWN_OUTCOMES, 1):
        (rig.folder / "fault").write_text(step)
        flow.send()
        flow.assert_billed()
        assert worker.metric("tollsplit_commit_failures_total") >= failures
        worker.wait_until_ready()


def test_a_worker_whose_writes_hang_is_not_ready(rig, flow):
    worker = crashing_worker(rig)
    (rig.folder / "fault").write_text(WRITES_HANG)
    flow.send()
    wait_for(lambda: worker.get("/readyz") == (503, "not ready: Kafka doesn't take writes\n"))
    (rig.folder / "fault").unlink()
    flow.assert_billed()
    worker.wait_until_ready()


def test_a_fetch_that_takes_longer_than_the_session_is_still_committed(rig):
    worker = rig.worker("a", *QUICK, launcher=("-m", "tests.support.slow_meter")).wait_until_ready()
    rig.send("cdrs", [cdr()])
    rig.assert_bills(rate([cdr()]).splits)
    assert worker.metric("tollsplit_rebalances_total") == 1


def owns(worker):
    return worker.metric("tollsplit_partitions_owned", stage="ledger") if worker.is_ready() else None


@pytest.mark.slow
def test_a_worker_frozen_past_its_session_and_resumed(rig, flow):
    frozen, other = rig.worker("a", *QUICK), rig.worker("b", *QUICK)
    wait_for(lambda: owns(frozen) == owns(other) == 1)
    flow.send(1000)
    frozen.signal(signal.SIGSTOP)
    flow.send()
    wait_for(lambda: owns(other) == 2)
    flow.assert_billed()
    flow.send()
    frozen.signal(signal.SIGCONT)
    flow.send()
    wait_for(lambda: owns(frozen) == owns(other) == 1)
    flow.send()
    flow.assert_billed()


@pytest.mark.slow
def test_from_one_worker_to_more_than_there_are_partitions_and_back(rig, flow):
    def under_load(condition):
        wait_for(lambda: flow.send(5, factors=0) or condition())

    workers = [rig.worker("a").wait_until_ready()]
    flow.send()
    workers += [rig.worker("b"), rig.worker("c")]
    under_load(lambda: sorted(map(str, map(owns, workers))) == ["0.0", "1.0", "1.0"])
    assert workers.pop(0).stop() == 0
    under_load(lambda: [owns(worker) for worker in workers] == [1, 1])
    workers.pop(0).kill()
    under_load(lambda: owns(workers[0]) == 2)
    flow.assert_billed()


@pytest.mark.slow
@pytest.mark.parametrize("restarts_while_away", [1, pytest.param(30, marks=pytest.mark.slow, id="for a minute")])
def test_the_broker_killed_and_restarted(tmp_path, restarts_while_away):
    needs_java()
    with LocalKafka(tmp_path / "kafka") as kafka, Rig(kafka.address, tmp_path) as rig:
        flow, worker = Flow(rig), rig.worker().wait_until_ready()
        flow.send(1000)
        kafka.nodes[0].kill()
        # It tries again every two seconds.
        wait_for(lambda: worker.metric("tollsplit_restarts_total") >= restarts_while_away)
        assert (worker.get("/readyz")[0], worker.get("/healthz")[0]) == (503, 200)
        kafka.nodes[0].start()
        kafka.wait_until_up()
        worker.wait_until_ready()
        flow.send()
        flow.assert_billed()
        assert worker.log.count("Starting over") <= 3

        rig.forget_consumers()
        kafka.nodes[0].kill()
        assert worker.stop() == 0


def brokers_up(rig):
    # The question may go to the broker that has just died.
    with suppress(BrokerError):
        return rig.ask(lambda cluster: cluster.identity())[1]


@pytest.mark.slow
def test_three_brokers_losing_one(tmp_path):
    needs_java()
    with LocalKafka(tmp_path / "kafka", brokers=3) as kafka, Rig(kafka.address, tmp_path, partitions=6) as rig:
        wait_for(lambda: brokers_up(rig) == 3)
        flow, worker = Flow(rig), rig.worker().wait_until_ready()

        async def replication(cluster):
            names = [*rig.topics.public, *rig.topics.internal]
            described = await (await cluster.admin()).describe_topics(names)
            in_sync = {each["min.insync.replicas"] for each in (await cluster.settings(names)).values()}
            return {len(partition["replicas"]) for topic in described for partition in topic["partitions"]}, in_sync

        assert rig.ask(replication) == ({3}, {"2"})
        flow.send(1500)
        kafka.nodes[1].kill()
        wait_for(lambda: brokers_up(rig) == 2)
        flow.send()
        flow.assert_billed()
        worker.wait_until_ready()


@pytest.mark.slow
def test_bills_are_stale_from_before_the_first_commit_under_new_rates(rig):
    def stale():
        return rig.ask(lambda cluster: ask_workers(cluster, rig.topics, wants_config=False)).stale

    rig.send("cdrs", [cdr()])
    worker = rig.worker("a", *QUICK)
    rig.assert_bills(rate([cdr()]).splits)
    assert (worker.stop(), stale()) == (0, "")
    dearer = CONFIG + '[[states.NY.rates]]\nelement = "port"\neffective = 2026-01-01\ninterstate = 1\nintrastate = 1\n'
    rig.config_file.write_text(dearer)
    (rig.folder / "fault").write_text("ledger: transaction begun")
    launcher, env = ("-m", "tests.support.crashing"), {"FAULT_FILE": str(rig.folder / "fault")}
    assert rig.worker("a", *QUICK, launcher=launcher, env=env).exit_status() == -signal.SIGKILL
    assert stale()
    rig.worker("a", *QUICK)
    rig.assert_bills(rate([cdr()], config=dearer).splits)
    wait_for(lambda: not stale())
