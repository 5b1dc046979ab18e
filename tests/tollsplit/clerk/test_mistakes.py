"""Each mistake of docs/mistakes.md, made on a real broker and mended with its command."""

from pathlib import Path

from tests.support.files import save, table
from tests.support.kafka import wait_for
from tests.support.records import CONFIG, cdr, factor, state, write_jsonl

CITIZENS = state(rules="citizens")
# 10,000 minutes each: $115.00 as intrastate, and $24.06 as VoIP.
CALLS = [cdr(seconds=600_000), cdr(seconds=600_000, customer="0222")]
PVU = ("--state", "NY", "--factor", "pvu", "--received", "2026-01-10")


def load(office, calls=CALLS, *options):
    office.run("publish", "cdrs", save(table(calls), "march.csv"), "--wait", *options)
    return office.rows("loads")[-1]["id"]


def test_a_pvu_keyed_to_the_wrong_carrier(office):
    load(office.open(CITIZENS))
    office.run("factor", "add", "--company", *PVU, "--percent", 10)
    added = office.run("factor", "add", "--customer", 222, *PVU, "--percent", 40)
    assert "-41.83" in added.stdout and "Accepted: Customer 0222's PVU of 40%" in added.stdout
    assert office.bills() == {"0222": "73.17", "0288": "115.00"}

    withdrawn = office.run("factor", "withdraw", "pvu_customer-2026-01-10", "--by", "ann")
    office.run("factor", "add", "--customer", 288, *PVU, "--percent", 40)
    assert "41.83" in withdrawn.stdout and "Withdrawn: " in withdrawn.stdout
    assert office.bills() == {"0222": "115.00", "0288": "73.17"}
    listed = {
        (row["customer"], row["factor"]): row["status"] for row in office.rows("factor", "list", "--on", "2026-03-04")
    }
    assert (listed["0222", "pvu_customer"], listed["0288", "pvu_customer"]) == ("not reported", "in force")
    assert [(row["status"], row["by"]) for row in office.rows("factor", "list", "--all", "--customer", 222)][1:] == [
        ("withdrawn", "ann")
    ]


def test_a_pvu_typed_as_4_and_sent_again_as_40_under_a_new_id(office):
    load(office.open())
    office.run(
        "publish", "factors", write_jsonl(Path("z"), [factor("z", percent=4, basis="study", through="2026-12-31")])
    )
    again = office.run("publish", "factors", write_jsonl(Path("a"), [factor("a", through="2026-12-31")]))
    assert 'is in force on no day, and changes no bill. It is outranked by report "z"' in again.stderr
    assert office.bills()["0288"] == "111.36"

    office.run("factor", "amend", "z", "--percent", 40)
    assert office.bills()["0288"] == "78.62"
    amended = office.rig.messages("factors")[-1]
    assert amended.items() >= {"version": 1, "percent": "40", "basis": "study", "through": "2026-12-31"}.items()


def test_a_mended_sheet_meets_its_own_mistake(office):
    load(office.open())
    sheet = "Carrier,State,PIU,PVU,Received\n288,NY,30,{},2026-02-10\n"
    office.run("factor", "add", "--file", save(sheet.format(4), "sheet.csv"))
    save(sheet.format(40), "sheet.csv")
    assert "use tollsplit factor amend" in office.run("factor", "add", "--file", "sheet.csv", status=3).stderr
    assert "sheet.csv, line 2: id is" in office.run("publish", "factors", "sheet.csv", "--wait", status=3).stderr
    assert office.run("factor", "amend", "--file", "sheet.csv").stdout.count("Accepted") == 1
    assert office.bills()["0288"] == "78.62"
    assert "nothing to amend" in office.run("factor", "amend", "--file", "sheet.csv").stderr


def test_a_close_for_one_carrier_that_would_have_closed_every_customer(office):
    load(office.open())
    mistyped = {"close": "2026-03", "carrier": "0288"}
    assert "write customer" in office.run("publish", "factors", write_jsonl(Path("close"), [mistyped]), status=3).stderr
    office.rig.send("factors", [mistyped])
    office.run("close", "2026-03")
    assert [each["reason"] for each in office.rig.messages("rejects")] == ["invalid"] * 2
    assert office.bills("status") == {"0222": ("final",), "0288": ("final",)}

    office.run("reopen", "2026-03", "--customer", 222)
    load(office, [cdr("late", customer="0222", seconds=600_000)])
    assert office.bills("status", "amount") == {"0222": ("running", "230.00"), "0288": ("final", "115.00")}
    office.run("close", "2026-03")
    assert [(row["billed"], row["amount"]) for row in office.rows("credits", "--quarter", "2026Q1")] == [
        ("230.00", "0.00"),
        ("115.00", "0.00"),
    ]


def test_a_file_published_again_in_another_time_zone(office):
    local = [call | {"start": "2026-03-04 10:04:05"} for call in CALLS]
    first = load(office.open(), local)
    again = office.run("publish", "cdrs", "march.csv", "--source-timezone", "UTC")
    assert f"BILLED TWICE. To replace that load: tollsplit loads undo {first}" in again.stderr
    assert "The workers took 2 CDRs: 2 rated." in again.stderr
    assert office.bills() == {"0222": "230.00", "0288": "230.00"}

    undone = office.run("loads", "undo", office.rows("loads")[-1]["id"], "--yes")
    assert "-230.00" in undone.stdout and "is undone: 2 CDRs taken back" in undone.stdout
    assert office.bills() == {"0222": "115.00", "0288": "115.00"}
    assert [row["status"] for row in office.rows("loads")] == ["sent", "undone"]


def test_a_wrong_rate_is_seen_in_a_preview_and_logged_by_the_worker(office):
    load(office.open(), [*CALLS, cdr("april", customer="0333", start="2026-04-02T12:00:00Z")])
    office.run("close", "2026-03", "--customer", 288)
    before, dearer = office.rig.messages("billing"), CONFIG.replace("0.011500", "0.115")
    draft = ("preview", "--config", save(dearer, "draft.toml"))
    shown = office.run(*draft).stdout
    assert shown.index("0222") < shown.index("Closed periods") < shown.index("0288")
    rows = office.rows(*draft, "--factors", write_jsonl(Path("draft"), [factor(customer="0333", percent=100)]))
    assert [list(row.values()) for row in rows] == [
        ["0222", "NY", "2026-03", "ALBYNYSSDS0", "open", "1150.00", "1035.00"],
        ["0288", "NY", "2026-03", "ALBYNYSSDS0", "closed", "1150.00", "1035.00"],
        ["0333", "NY", "2026-04", "ALBYNYSSDS0", "open", "0.02", "-0.10"],
    ]
    refused = office.run("preview", "--config", save(CONFIG.replace("New_York", "Chicago"), "x.toml"), status=2)
    assert "states.NY.timezone is America/Chicago" in refused.stderr
    assert (office.rig.messages("billing"), len(office.rig.messages("factors"))) == (before, 1)

    assert office.worker.stop() == 0
    office.open(dearer)
    wait_for(lambda: "Re-priced closed period 2026-03 by +$1,035.00" in office.worker.log, "the worker's log")


def test_an_amendment_keeps_a_first_day_that_the_tariff_would_have_given_anyway(office):
    load(office.open())
    office.run(
        "factor", "add", "--customer", 288, *PVU[:-1], "2026-03-10", "--percent", 40, "--effective", "2026-04-01"
    )
    amended = office.run("factor", "amend", "pvu_customer-2026-03-10", "--received", "2026-01-10")
    assert ("applies from 2026-04-01" in amended.stdout, office.bills()["0288"]) == (True, "115.00")


def test_a_sheet_never_passes_over_or_revives_a_report_in_silence(office):
    load(office.open())
    sheet = "Who,State,PIU,PVU,Received\n288,NY,{},{},10/02/2026\n"
    options = ("--column", "customer=Who", "--day-first")

    def amend(*cells):
        return office.run("factor", "amend", "--file", save(sheet.format(*cells), "sheet.csv"), *options).stderr

    amend(30, 5)
    amend(30, 4)
    save(sheet.format(30, 40), "sheet.csv")
    for command in (("publish", "factors"), ("preview", "--factors")):
        said = office.run(*command, "sheet.csv", *options).stderr
        assert said.count("WARNING") == 1 and "stands as version 1, 4%, so this file's 40% changes nothing" in said
    assert "isn't in the sheet, and stands" in amend(30, "")
    office.run("factor", "withdraw", "pvu_customer-2026-02-10")
    assert ("was withdrawn, and stays so" in amend(31, 4), office.bills()["0288"]) == (True, "115.00")
    assert ("which brings it back" in amend(31, 40), office.bills()["0288"]) == (True, "78.62")


def test_a_factor_is_tried_after_those_that_wait_for_a_worker(office):
    load(office.open())
    assert office.worker.stop() == 0
    office.run("factor", "add", "--customer", 288, *PVU, "--percent", 4)
    assert "Not sent" in office.run("factor", "add", "--customer", 288, *PVU, "--percent", 40, status=3).stderr
