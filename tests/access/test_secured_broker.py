"""Every command on a broker that wants TLS, a login and ACLs. It is one test, since the broker is slow to start.

The quick run deals the ways in and the mistakes out among the commands. The thorough run tries every pair.
"""

import json
import signal
import urllib.request
from itertools import cycle, product
from pathlib import Path
from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition

from streams.topics.names import Topics
from tests.access.acls import DOCUMENTED, OPTIONAL, PAGE, grant, user_of
from tests.access.secured import PASSPHRASE, PASSWORD, WAYS, Login, secured_kafka
from tests.support.commands import invoke, running
from tests.support.files import json_lines
from tests.support.kafka import Rig, needs_java, wait_for
from tests.support.records import ALBANY, MANHATTAN, cdr, factor, write_jsonl
from tests.support.workbench import add_user, logged_in
from tollsplit.cli import main
from tollsplit.console.options import PASSWORD_VARIABLE
from tollsplit.demo.local_kafka import free_port

KEY = "0288|NY|2026-03|ALBYNYSSDS0"
WRONG_PASSWORD = "guess-77e1c4"
SECRETS = (PASSWORD, PASSPHRASE, WRONG_PASSWORD)
REFUSALS = ("refused the user name or password", "has a certificate that isn't trusted", "uses TLS on that port")

# The arguments of each command that ends by itself, its exit status, and something that it prints.
WRITERS = {
    "publish cdrs": (["cdrs.jsonl"], 3, "Published 2 CDRs"),
    "publish factors": (["factors.jsonl"], 3, "Published 2 factor events"),
}
READERS = {
    "status": ([], 0, "OK"),
    "tail billing": (["--no-follow"], 0, '"final"'),
    "tail decisions": (["--no-follow"], 0, '"accepted"'),
    "tail rejects": (["--no-follow"], 0, '"no_tariff"'),
    "statement": (["--period", "2026-03"], 0, "0288"),
    "credits": (["--quarter", "2026Q1"], 0, ""),
    "audit": (["--period", "2026-03"], 0, ""),
    "usage": ([], 0, "2026-03-04"),
    "explain": ([KEY], 0, "40%"),
    "explain --calls": ([KEY, "--config", "config.toml"], 0, "a1"),
    "rejects replay": ([], 0, "Replayed"),
    "rejects": ([], 0, "replayed earlier"),
}
ENDING = WRITERS | READERS
# In this order, each showing its effect and its answer. LOAD stands for a load's id.
CLERKS = {
    "preview": (["--config", "config.toml"], "No bill would change"),
    "factor add": ([*("--customer", 288, "--state", "NY", "--factor", "piu", "--percent", 4, "--id", "p")], "Accepted"),
    "factor amend": (["f1", "--percent", 100], "Closed periods"),
    "factor withdraw": (["p"], "Withdrawn"),
    "factor list": (["--on", "2026-03-04"], "in force"),
    "reopen": (["2026-03"], "is reopened"),
    "close": (["2026-03"], "would be final"),
    "invoice issue": (["--period", "2026-03", "--already-billed"], "Opening balance 1"),
    "invoice list": ([], "Opening balance"),
    "invoice show": ([1, "--output", "csv"], "opening_balance"),
    "loads": ([], "more.jsonl"),
    "loads undo": (["LOAD"], "Dismissed 1 reject"),
    "rejects dismiss": (["--because", "mended"], "Dismissed"),
    "rejects restore": ([], "Restored"),
    "resend": ([], "again"),
    "backup": (["backup"], "Backed up"),
}

# Workers that each lack one line of their ACLs, and what they are to name.
LACKING = {
    "worker_without_billing": ("billing", "a topic ({}.billing)"),
    "worker_without_group": ("PREFIX", "the consumer group ({})"),
    "worker_without_transactions": ("ledger-*", "a transactional id ({}.ledger-"),
}
USERS = {user_of(command): acls for command, acls in DOCUMENTED.items()} | {
    **{user: [acl for acl in DOCUMENTED["worker"] if acl.name != name] for user, (name, _) in LACKING.items()},
    **{f"{user_of(command)}_more": DOCUMENTED.get(command, []) + acls for command, acls in OPTIONAL.items()},
    "nobody": [],
}


def test_the_docs_list_acls_for_every_command_that_reaches_kafka_and_each_is_run_here():
    commands = {name: main.get_command(None, name) for name in main.list_commands(None)}
    options = {name: [command, *getattr(command, "commands", {}).values()] for name, command in commands.items()}
    on_kafka = {name for name, found in options.items() if any(p.name == "broker" for c in found for p in c.params)}
    assert {command.split()[0] for command in DOCUMENTED | OPTIONAL} == on_kafka
    assert DOCUMENTED.keys() == {*ENDING, *CLERKS, "worker", "serve", "serve --users", "demo", "restore"}


@pytest.mark.slow
@pytest.mark.parametrize("thorough", [False, True], ids=["quick", "thorough"])
def test_every_command_on_a_secured_broker(tmp_path, monkeypatch, thorough):
    needs_java()
    monkeypatch.chdir(tmp_path)
    write_jsonl(tmp_path / "cdrs.jsonl", [cdr(), cdr("a2", state="TX"), cdr("a3", seconds=MANHATTAN)])
    write_jsonl(tmp_path / "factors.jsonl", [factor(), factor("f2", percent=400), {"close": "2026-03"}])
    with secured_kafka(tmp_path / "kafka", USERS) as secured, Rig(secured.kafka.address, tmp_path) as rig:
        site = Site(secured, rig, thorough)
        worker = site.worker(secured.login("SCRAM-SHA-512", "worker")).wait_until_ready()
        each_command_works_under_its_own_acls(site)
        what_needs_more_says_which_and_works_with_it(site)
        each_act_of_a_clerk_works_under_its_own_acls(site)
        a_restore_and_the_upkeep_of_topics_work_under_their_own_acls(site, worker)
        each_command_is_refused_in_one_line(site)
        each_mismatch_with_the_port_is_named(site)
        the_page_works_under_its_own_acls(site)
        the_workbench_works_under_its_own_acls(site)
        the_demo_works_under_its_own_acls(site)
        if thorough:
            the_page_stays_up_and_says_why_it_is_refused(site)
            the_worker_may_trim_its_journal(site)
        tail_and_the_worker_log_in_again_after_a_restart(site, worker)
        logs_and_metrics_hold_no_secret_or_phone_number(worker)
        assert worker.stop() == 0
        if thorough:
            a_worker_bills_by_every_other_way_in(site)
        a_worker_is_refused_in_one_line(site)
        a_worker_that_lacks_an_acl_names_it(site)


class Site:
    """A user for each command, with the ACLs that the docs give it and no others."""

    def __init__(self, secured, rig, thorough):
        self.secured, self.rig, self.thorough = secured, rig, thorough
        self.prefix = rig.topics.prefix
        self.demo_topics = Topics(f"demo-{self.prefix}")

        async def grant_all(cluster):
            for user, acls in USERS.items():
                prefix = {"demo": self.demo_topics.prefix, "restore": f"new-{self.prefix}"}.get(user, self.prefix)
                await grant(cluster, prefix, user, acls)

        rig.ask(grant_all)

    def pairs(self, commands, ways):
        return list(product(commands, ways) if self.thorough else zip(commands, cycle(ways)))

    def run(self, command, login):
        arguments = ["--traffic-only"] if command == "demo" else ENDING[command][0]
        done = invoke(*command.split(), *arguments, "--prefix", self.prefix, *login.arguments, env=login.env)
        assert not [secret for secret in SECRETS if secret in done.output]
        return done

    def worker(self, login):
        # It takes the last --broker, which is the login's.
        return self.rig.worker("a", *login.arguments, env=login.env)

    def start(self, command, login, *arguments, prefix=None):
        everything = [*command.split(), *arguments, "--prefix", prefix or self.prefix, *login.arguments]
        return running(self.rig.folder, user_of(command), *everything, env=login.env)

    def bills_one_more(self, name):
        before = self.rig.billed_calls()
        self.rig.send("cdrs", [cdr(name)])
        wait_for(lambda: self.rig.billed_calls() == before + 1, f"call {name} to be billed")

    def mistaken(self, user, words):
        """A login that is to be refused in these words."""
        login = self.secured.login("SCRAM-SHA-256", user)
        logins = (
            login.but(**{PASSWORD_VARIABLE: WRONG_PASSWORD}),
            login.but("--tls-ca", self.secured.strange_ca),
            Login(["--broker", self.secured.address["TLS"]], {}),
        )
        return logins[REFUSALS.index(words)]


def assert_refused(done, *any_of):
    assert (done.exit_code, done.output.count("\n")) == (2, 1), done.output
    assert [words for words in any_of if words in done.stderr and words in PAGE], done.output


def assert_worker_refused(worker, words):
    assert worker.exit_status() == 2, worker.log
    (line,) = [line for line in worker.log.splitlines() if " INFO " not in line]
    assert words in line
    assert not [secret for secret in SECRETS if secret in worker.log]


def each_command_works_under_its_own_acls(site):
    # TLS alone is the super user's way, which proves nothing of ACLs. It comes last, and not instead of another.
    ways = [*WAYS[1:], "TLS"] if site.thorough else WAYS[1:]
    for commands in (WRITERS, READERS):
        for command, way in site.pairs(commands, ways):
            _, status, words = commands[command]
            done = site.run(command, site.secured.login(way, user_of(command)))
            assert done.exit_code == status, f"{command} by {way}: {done.output}"
            assert words in done.output, f"{command} by {way}: {done.output}"
        wait_for(lambda: "final" in [each["status"] for each in site.rig.messages("billing")], "the close")
    assert site.run("status", site.secured.login("TLS")).exit_code == 0


def as_user(site, user, command, *arguments):
    login = site.secured.login("SCRAM-SHA-256", user)
    return invoke(*command.split(), *arguments, "--prefix", site.prefix, *login.arguments, env=login.env)


def what_needs_more_says_which_and_works_with_it(site):
    write_jsonl(Path("more.jsonl"), [cdr("more"), cdr("texan", state="TX")])
    for command, arguments, missing, gained in [
        ("publish cdrs", ["more.jsonl"], "needs Write on", "more.jsonl is load"),
        ("publish factors", ["factors.jsonl"], "can't be shown", "The workers took"),
        ("statement", ["--period", "2026-03"], "needs Describe on the group", "0288"),
        ("explain", [KEY], "needs Read on", "and always up"),
    ]:
        users = (user_of(command), f"{user_of(command)}_more")
        bare, more = (as_user(site, user, command, *arguments) for user in users)
        assert (bare.exit_code, missing in bare.stderr) == (more.exit_code, True), bare.output
        assert gained in more.output and "needs" not in more.output and "denied" not in more.output, more.output


def each_act_of_a_clerk_works_under_its_own_acls(site):
    (load,) = site.rig.messages("loads")[-1:]
    for command, (arguments, words) in CLERKS.items():
        done = as_user(site, user_of(command), command, *(load["id"] if each == "LOAD" else each for each in arguments))
        assert (done.exit_code, words in done.output) == (0, True), f"{command}: {done.output}"
        assert command == "factor list" or not {"needs", "denied"} & set(done.output.split()), done.output


def a_restore_and_the_upkeep_of_topics_work_under_their_own_acls(site, worker):
    login = site.secured.login("SCRAM-SHA-256", "restore")
    done = invoke("restore", "backup", "--prefix", f"new-{site.prefix}", *login.arguments, env=login.env)
    assert (done.exit_code, "Restored" in done.stderr) == (0, True), done.output

    assert "aren't checked: that needs DescribeConfigs" in worker.log
    topic = site.rig.topics.decisions
    assert not site.rig.ask(lambda cluster: cluster.alter(topic, {"retention.ms": "99999999"}))
    assert "that needs DescribeConfigs" in as_user(site, "status", "status").stdout
    wait_for(lambda: f"{topic} has retention.ms" in as_user(site, "status_more", "status").stdout, "the flaw")
    login = site.secured.login("PLAIN", "worker_more")
    mender = site.rig.worker("mender", *login.arguments, env=login.env)
    wait_for(lambda: "This worker has set retention.ms=-1" in mender.log, "the mending")
    assert mender.wait_until_ready().stop() == 0


def each_command_is_refused_in_one_line(site):
    for command, words in site.pairs([*ENDING, "demo"], REFUSALS):
        assert_refused(site.run(command, site.mistaken(user_of(command), words)), words)
    for command in [*ENDING, "demo"]:
        done = site.run(command, site.secured.login("PLAIN", "nobody"))
        assert_refused(done, "denied this user access to", "or hides it from this user")
    seeing_but_not_reading = site.secured.login("PLAIN", "publish_cdrs")
    assert_refused(site.run("tail billing", seeing_but_not_reading), "denied this user access to")
    assert_refused(site.run("publish factors", seeing_but_not_reading), "denied this user access to")


def each_mismatch_with_the_port_is_named(site):
    secured, address = site.secured, site.secured.address
    tls, mutual, plain = (secured.login(way, "status") for way in ("TLS", "mutual TLS", "PLAIN"))
    bare = Login(["--broker", address["BARE"], "--sasl-username", "status"], {PASSWORD_VARIABLE: PASSWORD})
    assert site.run("status", bare.but("--sasl-mechanism", "scram-sha-256")).exit_code == 0
    for words, login in [
        ("doesn't offer", bare.but("--sasl-mechanism", "PLAIN")),
        ("wants a login", Login(["--broker", address["BARE"]], {})),
        ("wants a login", tls.but("--broker", address["LOGIN"])),
        ("doesn't use SASL on that port", plain.but("--broker", address["TLS"])),
        ("doesn't use TLS on that port", tls.but("--broker", secured.kafka.address)),
        ("wants a client certificate", tls.but("--broker", address["MUTUAL"])),
        ("wants a client certificate", mutual.but(*secured.certificate(secured.stranger, "status"))),
        ("has a certificate that isn't trusted", Login(["--tls", "--broker", address["TLS"]], {})),
        ("has a certificate that isn't trusted", tls.but("--broker", address["TLS"].replace("127.0.0.1", "localhost"))),
        ("refused the user name or password", plain.but("--sasl-username", "unknown")),
    ]:
        assert_refused(site.run("status", login), words)
    astray = site.run("status", Login(["--broker", address["ASTRAY"]], {}))
    assert astray.exit_code == 1
    assert astray.output.endswith(f"doesn't answer at the address that it advertises, {secured.nowhere}\n")


def a_worker_is_refused_in_one_line(site):
    for user, words in site.pairs(["worker"], REFUSALS):
        assert_worker_refused(site.worker(site.mistaken(user, words)), words)


def the_page_works_under_its_own_acls(site):
    port, opener = free_port(), urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def shows_the_bill():
        with opener.open(f"http://127.0.0.1:{port}/", timeout=60) as response:
            text = response.read().decode()
        return "0288" in text and "Live" in text

    with site.start("serve", site.secured.login("mutual TLS", "serve"), "--port", port) as page:
        page.wait_for(lambda: page.out, "the page to listen")
        page.wait_for(shows_the_bill, "the page to show the bill")
        assert page.end(signal.SIGTERM) == 0


def the_workbench_works_under_its_own_acls(site):
    add_user("users.json", "ann", "clerk")
    port, login = free_port(), site.secured.login("PLAIN", user_of("serve --users"))
    with site.start("serve", login, "--users", "users.json", "--port", port) as page:
        page.wait_for(lambda: page.out, "the page to listen")
        ann = logged_in(SimpleNamespace(address=f"http://127.0.0.1:{port}"), "ann")
        calls = json_lines([cdr("uploaded", customer="0222"), cdr("bad", seconds=-1)]).encode()
        answers = [
            ann.do("publish", ("calls.jsonl", calls)),
            ann.do("dismiss", because="mended"),
            ann.do("issue", period="2026-03", opening="billed"),
            ann.do("reopen", period="2026-03", customer="0222"),
            ann.sees("/history", "Opening balance 2"),
        ]
        assert not [each.words for each in answers if {"needs", "denied", "stopped"} & set(each.words.split())]
        assert page.end(signal.SIGTERM) == 0


def the_page_stays_up_and_says_why_it_is_refused(site):
    for words in REFUSALS:
        with site.start("serve", site.mistaken("serve", words), "--port", 0) as page:
            assert words in page.wait_for(lambda: page.err, "the page to tell of it")
            assert page.end(signal.SIGTERM) == 0
        assert page.err.count("\n") == 1


def the_demo_works_under_its_own_acls(site):
    """The whole demo passes its login on to the worker that it starts."""
    topics, login = site.demo_topics, site.secured.login("SCRAM-SHA-256", "demo")
    arguments, topic = ([], topics.billing) if site.thorough else (["--traffic-only"], topics.cdrs)

    async def has_messages(cluster):
        return any((await cluster.end_offsets(cluster.partitions(topic), committed=True)).values())

    with site.start("demo", login, *arguments, prefix=topics.prefix) as demo:
        try:
            demo.wait_for(lambda: site.rig.ask(has_messages), f"messages on {topic}")
        finally:
            demo.end(signal.SIGTERM)
    assert "Error" not in demo.err
    assert PASSWORD not in demo.out + demo.err


def the_worker_may_trim_its_journal(site):
    journal = [TopicPartition(site.rig.topics.journal, number) for number in range(site.rig.partitions)]
    wait_for(lambda: any(site.rig.ask(lambda cluster: cluster.start_offsets(journal)).values()), "the journal's trim")


def tail_and_the_worker_log_in_again_after_a_restart(site, worker):
    (node,) = site.secured.kafka.nodes
    with site.start("tail billing", site.secured.login("PLAIN", "tail_billing"), "--from-beginning") as tail:
        tail.wait_for(lambda: tail.out, "the messages so far")
        node.kill()
        tail.wait_for(lambda: "Waiting for Kafka" in tail.err, "tail to miss the broker")
        node.start()
        tail.wait_for(lambda: "Kafka is back" in tail.err, "tail to find the broker")
        site.bills_one_more("after-the-restart")
        billed = site.rig.messages("billing")
        tail.wait_for(lambda: tail.out.count("\n") >= len(billed), "the new message")
        assert tail.end(signal.SIGINT) == 130
    assert [json.loads(line) for line in tail.out.splitlines()] == billed
    assert [line.split()[0] for line in tail.err.splitlines()] == ["Watching", "Waiting", "Kafka"]
    assert worker.process.poll() is None


def logs_and_metrics_hold_no_secret_or_phone_number(worker):
    assert worker.metric("tollsplit_rejects_total", reason="invalid") > 0
    shown = worker.log + worker.get("/metrics")[1]
    assert not [private for private in (*SECRETS, MANHATTAN, ALBANY) if private in shown]


def a_worker_bills_by_every_other_way_in(site):
    for way in WAYS[:-1]:
        worker = site.worker(site.secured.login(way, "worker"))
        site.bills_one_more(way)
        assert worker.stop() == 0
        assert not [secret for secret in SECRETS if secret in worker.log]


def a_worker_that_lacks_an_acl_names_it(site):
    for user in list(LACKING)[: None if site.thorough else 1]:
        worker = site.worker(site.secured.login("mutual TLS", user))
        assert_worker_refused(worker, f"denied this user access to {LACKING[user][1].format(site.prefix)}")
