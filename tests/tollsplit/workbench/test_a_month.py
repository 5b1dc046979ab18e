"""A whole month's end in a real browser, with no command. With PICTURES set to a folder, each view is saved there."""

import os
import re
from pathlib import Path

import pypdfium2
import pytest
from playwright.sync_api import expect

from tests.models.study.test_days import traffic, weekly
from tests.support.browser import CHROMIUM, chromium, width_needed
from tests.support.files import table
from tests.support.invoicing import NAMED, cents
from tests.support.kafka import PATIENCE_S
from tests.support.plain_model import audit
from tests.support.records import NEWARK, cdr, factor
from tests.support.workbench import PASSWORD, workbench

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="NOT TESTED IN A BROWSER: install chromium")

PICTURES = os.environ.get("PICTURES")


def calls_of_march():
    """One in four crosses a state line, and one in four has no number. The 11th is in a file of its own."""
    calls = traffic(weekly, seconds=6_000, route="direct") + traffic(lambda day: 3, customer="0222", route="direct")
    calls = [
        call | {"id": n, "calling": [NEWARK, "anonymous", call["calling"]][min(n % 4, 2)]}
        for n, call in enumerate(calls)
    ]
    calls = [call | {"seconds": str(call["seconds"])} for call in calls]
    return [[call for call in calls if ("03-11" in call["start"]) == is_late] for is_late in (False, True)]


def owed(calls, *factors):
    """By the plain model, in cents for each customer."""
    reports = [{"kind": "update"} | each for each in factors]
    return {key[:4]: cents(figures[-1]) for key, figures in audit(NAMED, calls, reports).items()}


def dollars(amount):
    return f"{'-' * (amount < 0)}${abs(amount) // 100:,}.{abs(amount) % 100:02}"


def test_a_clerk_does_a_whole_month(rig):
    early, late = calls_of_march()
    Path("march.csv").write_text(table([*early, cdr("bad", seconds=-1, route="direct")]))
    Path("11th.csv").write_text(table(late))
    Path("huge.csv").write_bytes(b"x" * 1_000_001)
    pvu, piu = factor(), factor("p", "piu", 10)
    audited = factor("a", "piu", "33.33", kind="correction", effective="2026-03-01", received="2026-04-20")
    rig.config_file.write_text(NAMED)
    rig.create_topics()
    rig.worker()
    expect.set_options(timeout=PATIENCE_S * 1000)

    with workbench(rig, "--upload-limit", 1) as server, chromium() as browser:
        page, requests, faults = browser.new_page(viewport={"width": 1280, "height": 800}), [], []
        page.set_default_timeout(PATIENCE_S * 1000)
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))

        def look(name):
            """It fits a phone."""
            for width in (360, 1280):
                assert width_needed(page, width) <= width, name
                if PICTURES:
                    page.screenshot(path=f"{PICTURES}/{name}-{width}.png", full_page=True, caret="initial")

        def go(name, within="main"):
            page.locator(within).get_by_role("link", name=name).first.click()
            page.wait_for_load_state()

        def fill(**fields):
            for name, value in fields.items():
                field = page.locator(f"#field-{name}")
                field.select_option(label=value) if name == "factor" else field.fill(value)

        def preview(question):
            page.get_by_role("button", name="Preview").click()
            expect(page.locator("#question")).to_contain_text(question)

        def confirm(answer):
            page.get_by_role("button", name="Confirm").press("Enter")
            expect(page.locator("#stage")).to_have_text("What happened")
            expect(page.locator("#transcript")).to_contain_text(answer)

        def upload(file, change, answer):
            page.locator("#field-file").set_input_files(file)
            preview(f"which changes the bills by +{dollars(change)}?")
            look("publish-preview-" + file[:4])
            confirm(answer)

        page.goto(server.address)
        look("login")
        page.keyboard.type("ann")
        page.keyboard.press("Tab")
        page.keyboard.type(f"{PASSWORD}\n")
        rig.workers[0].wait_until_ready()
        expect(page.locator("#to-do")).to_contain_text("No calls have been rated yet.")
        go("Upload calls")
        page.locator("#field-file").set_input_files("huge.csv")
        page.get_by_role("button", name="Preview").click()
        expect(page.locator("#error-file")).to_contain_text("over 1 MB")
        page.get_by_text("More options").click()
        look("publish")
        upload("march.csv", sum(owed(early).values()), f"{len(early)} rated")

        go("Factors", "header")
        go("Enter a factor")
        fill(customer="288", state="NY", factor="Customer's PVU", percent="400", received="2026-02-10")
        page.keyboard.press("Enter")
        expect(page.locator("#error-percent")).to_contain_text("a percentage is 0 to 100")
        expect(page.locator("#field-percent")).to_be_focused()
        expect(page.locator("#field-received")).to_have_value("2026-02-10")
        look("factor-form")
        fill(percent="4")
        mistyped = owed(early, pvu | {"percent": 4})["0288"]
        preview(f"changes the bills by {dollars(mistyped - owed(early)['0288'])}?")
        page.go_back()
        expect(page.get_by_role("heading", name="Enter a factor")).to_be_visible()
        page.go_forward()
        confirm("Accepted: Customer 0288's PVU of 4%")
        go("Factors", "header")
        go("Amend")
        expect(page.locator("#field-percent")).to_have_value("4")
        fill(percent="40")
        preview(f"changes the bills by {dollars(owed(early, pvu)['0288'] - mistyped)}?")
        look("amend-preview")
        confirm("Accepted: Customer 0288's PVU of 40%")
        look("amend-answer")
        go("Factors", "header")
        look("factors")
        go("In force")
        page.locator("#unreported tr", has_text=re.compile("0288.*PIU", re.S)).get_by_role("link", name="Enter").click()
        fill(percent="10", received="2026-02-10")
        preview("Add report")
        page.go_back()
        expect(page.locator("#field-received")).to_have_value("2026-02-10")
        preview("Add report")
        confirm("Accepted: Customer 0288's PIU of 10%")

        go("Back to this month")
        expect(page.locator("#to-do")).to_contain_text("March 2026 has 1 day far below the usual")
        look("first-screen")
        go("Check and close")
        preview("Close 2026-03 for EVERY customer in every state?")
        expect(page.locator("#transcript")).to_contain_text("end office ALBYNYSSDS0 in NY: 2026-03-11, with about $")
        look("close-preview")
        confirm("Period 2026-03 is closed")
        go("Days", "header")
        expect(page.locator("#by-day .column")).to_have_count(31)
        expect(page.locator("#by-day .missing .label")).to_have_text(["11"])
        look("days")
        go("Customers", "header")
        go("Reopen")
        preview("Reopen 2026-03")
        confirm("Period 2026-03 is reopened")
        go("Loads", "header")
        go("Upload calls")
        billed = owed(early + late, pvu, piu)
        upload("11th.csv", sum(billed.values()) - sum(owed(early, pvu, piu).values()), f"{len(late)} rated")
        go("Rejects", "header")
        look("rejects")
        go("List")
        look("reject-list")
        go("Dismiss", "#rejects")
        fill(because="A test call")
        look("dismiss")
        preview("Dismiss 1 reject")
        confirm("Dismissed 1 reject")
        go("Back to this month")
        go("Check and close")
        preview("Close 2026-03")
        expect(page.locator("#transcript")).to_contain_text("No rejects wait.")
        confirm("Period 2026-03 is closed")

        go("Back to this month")
        go("Issue", "#to-do")
        preview(f"Issue 2 invoices, for {dollars(sum(billed.values()))} in all?")
        look("issue-preview")
        confirm(f"Invoice 2 for 0288 (Łódź Long Lines): {dollars(billed['0288'])}")
        go("Audit", "header")
        expect(page.locator("#findings")).to_contain_text("Its PIU is 10%")
        look("audit")
        go("Correct the PIU")
        expect(page.locator("#field-percent")).to_have_value("33.33%")
        fill(received="2026-04-20")
        credit = owed(early + late, pvu, piu, audited)["0288"] - billed["0288"]
        preview(f"changes the bills by {dollars(credit)}?")
        confirm("as a correction")
        go("Back to this month")
        expect(page.locator("#to-do")).to_contain_text(f"{dollars(credit)} still to invoice or credit")
        go("Issue", "#to-do")
        preview(f"Issue 1 credit memo, for {dollars(credit)} in all?")
        confirm("Credit memo 3")
        look("issue-answer")
        with page.expect_download() as downloading:
            go("Download credit memo 3")
        assert downloading.value.suggested_filename == "000003-credit-memo-0288-2026-03.pdf"
        first_page = pypdfium2.PdfDocument(downloading.value.path())[0].get_textpage().get_text_range()
        assert credit < 0 and f"{dollars(-credit)} credited to your account" in first_page

        go("Invoices", "header")
        expect(page.locator("#documents tfoot")).to_contain_text(dollars(sum(billed.values()) + credit)[1:])
        look("invoices")
        go("3", "#documents tbody td")
        expect(page.locator(".total")).to_have_css("font-weight", "700")
        look("document")
        page.go_back()
        go("0288")
        look("customer")
        go("Explain the bill")
        expect(page.locator("main")).to_contain_text("The documents add up to the bill.")
        look("bill")
        go("ALBYNYSSDS0")
        look("split")
        go("The calls behind it")
        expect(page.locator("#verdict")).to_contain_text("The calls add up to the split, line by line: 476 calls")
        look("calls")
        page.goto(server.address + "/in-force?on=2026-03-15")
        expect(page.locator("#in-force")).to_contain_text("audit-piu-2026-03")
        look("in-force")
        go("Loads", "header")
        look("loads")
        go("History", "header")
        expect(page.locator("#history tbody tr", has_text="ann")).to_have_count(13)
        look("history")
        go("Customers", "header")
        expect(page.locator("#to-do")).to_contain_text("Nothing needs doing.")
        page.get_by_role("button", name="Log out").click()
        expect(page.get_by_role("button", name="Log in")).to_be_visible()
    assert not faults
    assert {url.startswith(server.address) for url in requests} == {True}
    assert [cents(each["amount"]) for each in rig.messages("invoices")] == [billed["0222"], billed["0288"], credit]
