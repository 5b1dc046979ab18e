"""The invoice commands, with a worker on a real broker."""

import random
import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import pytest
from aiokafka import TopicPartition

from streams.errors import BrokerError
from streams.kafka.writer import Writer
from tests.support.commands import invoke, running
from tests.support.desk import CLOSE, correction
from tests.support.invoicing import COMPANY_TABLE, NAMED, cents, customer
from tests.support.kafka import PATIENCE_S, Rig
from tests.support.records import CONFIG, cdr, key_of
from tollsplit.console.asking import Asking

ISSUE = ("invoice", "issue", "--period", "2026-03")
CALLS = [cdr(seconds=600_000), cdr("b", customer="0222", seconds=60_000)]

# A clerk who is killed at a step of the transaction.
DYING = """
import os, sys
from streams.kafka.writer import Writer
from tollsplit.cli import main
step = sys.argv.pop(1)
real = getattr(Writer, step)
async def dying(*arguments):
    await real(*arguments)
    os._exit(9)
setattr(Writer, step, dying)
main()
"""


def listed(office):
    return [tuple(map(row.get, ("number", "customer", "kind", "amount"))) for row in office.rows("invoice", "list")]


def test_a_month_is_previewed_issued_corrected_and_shown_as_it_was_sent(office):
    rig = office.open(NAMED).rig
    rig.send("cdrs", CALLS)
    rig.send("factors", [CLOSE | {"customer": "0288"}])
    preview = office.run(*ISSUE, "--dry-run").stdout
    assert "0288 Łódź Long Lines   Invoice    115.00" in preview
    assert "Passed over: customer 0222 (Carrier 0222), whose 2026-03 is open in NY." in preview
    assert listed(office) == []
    assert "Issued: Invoice 1 for 0288 (Łódź Long Lines): $115.00, due" in office.run(*ISSUE).stdout
    sent = {
        form: office.run("invoice", "show", 1, "--output", form).stdout_bytes for form in ("pdf", "html", "csv", "json")
    }

    rig.send("factors", [CLOSE, correction("fix", 40)])
    Path("renamed.toml").write_text(NAMED.replace("Łódź", "Lodz"))
    office.run(*ISSUE, "--config", "renamed.toml", "--to", "sent", "--by", "ann")
    assert listed(office) == [
        *((1, "0288", "invoice", "115.00"), (2, "0222", "invoice", "11.50"), (3, "0288", "credit_memo", "-36.38"))
    ]
    assert [(each["bill_to"]["name"][:4], each["by"] == "ann") for each in rig.messages("invoices")] == [
        *(("Łódź", False), ("Carr", True), ("Lodz", True))
    ]
    assert {form: office.run("invoice", "show", 1, "--output", form).stdout_bytes for form in sent} == sent
    assert len(list(Path("sent").iterdir())) == 3
    assert Path("sent/000001-invoice-0288-2026-03.pdf").read_bytes() == sent["pdf"]
    assert "there is nothing to bill" in office.run(*ISSUE).stdout
    assert "has 1 to 3" in office.run("invoice", "show", 4, status=2).stderr
    assert "hasn't begun" in office.run("invoice", "issue", "--period", "2062-03", status=2).stderr
    assert "The documents add up to the bill." in office.run("explain", 288, "2026-03").stdout
    settings = rig.ask(lambda cluster: cluster.settings([rig.topics.invoices]))[rig.topics.invoices]
    assert (settings["retention.ms"], settings["retention.bytes"]) == ("-1", "-1")

    (rig.folder / "other").mkdir()
    with Rig(rig.broker, rig.folder / "other") as other:
        office.run("backup", "backup")
        assert invoke("restore", "backup", *other.arguments).exit_code == 0
        assert other.messages("invoices") == rig.messages("invoices")
        other.remove_topics()

    rig.send("invoices", [sent["json"][:500]])
    assert "If that is document 4, write it again whole" in office.run(*ISSUE, status=1).stderr
    rig.send("cdrs", [CALLS[0] | {"void": True}])
    rig.send("factors", [{"reopen": "2026-03"}, CLOSE])
    assert "Credit memo 4 for 0288" in office.run(*ISSUE, "--ignore-strays").stdout
    assert "Credit memo 4" in office.run("explain", 288, "2026-03").stdout
    assert "has no calls at all" in office.run(*ISSUE, "--customer", 999, status=2).stderr
    Path("dearer.toml").write_text(NAMED.replace("0.011500", "0.02"))
    assert "only the names are taken from dearer.toml" in office.run(*ISSUE, "--config", "dearer.toml").stderr

    rig.ask(lambda cluster: cluster.trim({TopicPartition(rig.topics.invoices, 0): 1}))
    assert "has lost document 1, so what was invoiced isn't known" in office.run(*ISSUE, status=1).stderr


def test_what_lacks_a_name_a_worker_or_its_bills_is_not_issued(office):
    rig = office.open(CONFIG).rig
    rig.send("cdrs", CALLS)
    rig.send("factors", [CLOSE])
    assert "needs company.name and company.address" in office.run(*ISSUE, status=2).stderr
    Path("some.toml").write_text(CONFIG + COMPANY_TABLE + customer("0288"))
    office.run(*ISSUE, "--config", "some.toml", "--dry-run", status=3)
    assert "needs customers.0222.name and" in office.run(*ISSUE, "--config", "some.toml", status=3).stdout
    office.run(*ISSUE, "--config", "some.toml", status=2)
    assert "Opening balance 2 for 0222: $11.50" in office.run(*ISSUE, "--already-billed").stdout
    assert office.worker.stop() == 0
    rig.recreate_topic(rig.topics.billing)
    assert "has lost the bills of 2 of 2 splits" in office.run(*ISSUE, "--config", "some.toml", status=1).stderr
    rig.send("factors", [correction("fix", 40)])
    assert "may not be priced yet" in office.run(*ISSUE, "--config", "some.toml", status=1).stderr
    assert len(listed(office)) == 2


def test_a_reopen_while_the_clerk_decides_and_a_commit_whose_answer_is_lost(office, monkeypatch):
    rig, questions, commit = office.open(NAMED).rig, [], Writer.commit
    rig.send("cdrs", CALLS)
    rig.send("factors", [CLOSE])

    def agrees(asking, question, content):
        if not questions:
            rig.send("factors", [{"reopen": "2026-03", "customer": "0222"}])
        return not questions.append(question)

    async def commits_in_silence(writer):
        await commit(writer)
        raise BrokerError("the link was cut")

    monkeypatch.setattr(Asking, "agrees", agrees)
    monkeypatch.setattr(Writer, "commit", commits_in_silence)
    assert office.run(*ISSUE).stdout.count("Issued: ") == 1
    assert questions == ["Issue 2 invoices, for $126.50 in all?", "Issue 1 invoice, for $115.00 in all?"]
    assert listed(office) == [(1, "0288", "invoice", "115.00")]


@pytest.mark.parametrize(("seed", "rounds"), [(1, 3), pytest.param(2, 20, marks=pytest.mark.slow)])
def test_closes_audits_reopens_crashes_and_clerks_at_once_leave_the_documents_adding_up(office, seed, rounds):
    draw, rig, codes = random.Random(seed), office.open(NAMED).rig, ["0222", "0288", "0333"]
    for step in range(rounds):
        late = [cdr(f"{step}-{code}", customer=code, seconds=draw.randrange(6_000, 60_000)) for code in codes]
        rig.send("cdrs", draw.sample(late, 2) if step else late)
        audit = correction(f"audit-{step:02}", draw.randrange(1, 100), customer=draw.choice(codes))
        rig.send("factors", [CLOSE, audit, *[{"reopen": "2026-03", "customer": draw.choice(codes)}] * (step % 2)])
        if step % 3 == 2:
            office.worker.kill()
            office.open()
        with ExitStack() as stack:
            dying = (sys.executable, "-c", DYING, ["write", "commit", "begin"][step % 3])
            first = stack.enter_context(running(rig.folder, "dying", *ISSUE, *rig.arguments, program=dying))
            if step < 2:
                assert first.process.wait(PATIENCE_S) == 9, first.err
            # One finds the other's transaction open, and then they meet each other.
            clerks = [
                stack.enter_context(running(rig.folder, name, *ISSUE, "--by", name, *rig.arguments)) for name in "ab"
            ]
            assert [clerk.process.wait(PATIENCE_S) for clerk in clerks] == [0, 0], [clerk.err for clerk in clerks]
            first.process.wait(PATIENCE_S)
        documents, invoiced = rig.messages("invoices"), Counter()
        assert [each["number"] for each in documents] == list(range(1, len(documents) + 1))
        for each in documents:
            invoiced[each["customer"]] += cents(each["amount"])
        last = {key_of(each): each for each in rig.messages("billing")}.values()
        closed = {each["customer"]: cents(each["amount"]) for each in last if each["status"] != "running"}
        assert {code: invoiced[code] for code in closed} == closed
        assert len(closed) == 3 - step % 2
