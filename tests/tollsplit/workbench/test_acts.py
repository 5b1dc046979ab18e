"""The forms, with a worker on a real broker: who may post them, and what posting them twice or wrongly does."""

import csv
import gzip
import html
import io
import json
import re
import socket
import zipfile
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlencode

import pytest

from tests.support.commands import invoke
from tests.support.desk import CLOSE, KEY, correction
from tests.support.files import table
from tests.support.invoicing import NAMED
from tests.support.kafka import wait_for
from tests.support.records import cdr, factor, key_of, state
from tests.support.serving import serving
from tests.support.workbench import Visit, logged_in, workbench
from tollsplit.workbench.acts import ACTS

LONG = cdr(seconds=600_000)
REPORT = {"customer": "288", "state": "ny", "factor": "pvu_customer", "percent": "40", "received": "2026-02-10"}
RELEASED = ("/", "/customer?code=0288", f"/split?key={KEY}", "/factors", "/rejects")
ADDED = (
    *("/days", "/in-force", "/audit", "/bill?code=0288&period=2026-03", f"/calls?key={KEY}", "/reject-list", "/loads"),
    *("/invoices", "/history"),
)
WRITTEN = ("cdrs", "factors", "loads", "replays", "invoices")


@pytest.fixture
def site(rig, monkeypatch):
    (rig.folder / "uploads").mkdir()
    monkeypatch.setenv("TMPDIR", str(rig.folder / "uploads"))
    rig.config_file.write_text(NAMED)
    rig.create_topics()
    rig.worker()
    with workbench(rig, "--upload-limit", 2) as server:
        rig.workers[0].wait_until_ready()
        server.uploads = lambda: list((rig.folder / "uploads").glob("tollsplit-upload-*"))
        yield server


def owed(rig):
    return {key_of(each): each["amount"] for each in rig.messages("billing")}[KEY]


def test_a_stranger_a_viewer_and_a_forged_form_change_nothing(rig, site):
    ann, vic, stranger = logged_in(site, "ann"), logged_in(site, "vic"), Visit(site)
    calls = "calls.csv", table([LONG, cdr("bad", seconds=-1)]).encode()
    ann.do("publish", calls)
    rig.send("factors", [factor(), CLOSE])
    ann.do("issue", period="2026-03")
    rig.send("factors", [correction("fix", 55)])
    preview = ann.preview("issue", period="2026-03")
    before, token = [rig.messages(kind) for kind in WRITTEN], preview.hidden["csrf"]
    fields = REPORT | {"period": "2026-03", "id": "f1", "because": "x", "load": rig.messages("loads")[0]["id"]}

    for path in (*RELEASED, *ADDED, "/document?number=1", "/documents?period=2026-03", "/do/close", preview.path, "/x"):
        answer = stranger.ask(path, If_None_Match="*")
        assert answer.path.startswith("/login") and "Łódź" not in answer.text, path
    assert [stranger.ask(path).status for path in ("/healthz", "/static/page.css")] == [200, 200]
    for path in (*RELEASED, *ADDED):
        answer = vic.ask(path)
        assert (answer.status, "/do/" in answer.text, "style=" in answer.text) == (200, False, False), path
    assert (vic.ask("/do/close").status, vic.ask(preview.path).status) == (403, 404)

    attempts = [
        (stranger, {"csrf": token}, {}),
        (stranger, {"csrf": stranger.ask("/login").hidden["csrf"]}, {}),
        (vic, {"csrf": token}, {}),
        (vic, {"csrf": vic.ask("/").hidden["csrf"]}, {}),
        (ann, {"csrf": ""}, {}),
        (ann, {"csrf": vic.ask("/").hidden["csrf"]}, {}),
        (ann, {"csrf": token}, {"Origin": "https://other.example"}),
    ]
    for who, forged, headers in attempts:
        for path in ("/job", *(f"/do/{name}" for name in ACTS)):
            sent = (preview.hidden if path == "/job" else fields) | forged
            assert who.post(path, sent, **headers).status == 403, (path, forged)
        assert headers or who.post("/do/publish", forged, calls).status == 403
    ann.ask(f"/job?{urlencode(preview.hidden)}")
    assert 'id="confirm"' in ann.ask(preview.path).text
    assert [rig.messages(kind) for kind in WRITTEN] == before

    # The same form, from its own clerk, does change something.
    assert "Credit memo 2" in ann.confirm(preview).words
    with serving(*rig.arguments) as released:
        visit = Visit(released)
        assert {visit.ask(path).status for path in (*ADDED, "/login", "/do/close")} == {404}
        assert visit.post("/", {}).status == 405 and 'method="post"' not in visit.sees("/", "0288").text


def test_an_upload_is_previewed_mended_sent_once_and_undone(rig, site):
    ann = logged_in(site, "ann")
    unnamed = table([{name: value for name, value in LONG.items() if name != "customer"}]).encode()
    form = ann.preview("publish", ("C:\\\\calls\\\\<b>march.csv.gz", gzip.compress(unnamed)))
    assert "customer" in form.error("file") and "<b>march" not in form.text and "--set" not in form.words
    form = ann.settled(ann.post("/do/publish", form.hidden | {"defaults": "customer=288", "source_timezone": "Mars"}))
    assert "is no time zone" in form.error("source_timezone") and "customer=288</textarea>" in form.text

    mended = form.hidden | {"defaults": "customer=288"}
    preview = ann.settled(ann.post("/do/publish", mended))
    assert (
        "<b>march.csv.gz: 1 CDR" in preview.words
        and "Publish 1 CDR, which changes the bills by +$115.00?" in preview.words
    )
    assert rig.messages("cdrs") == [] and len(site.uploads()) == 1
    with ThreadPoolExecutor() as pool:
        answers = list(pool.map(ann.confirm, [preview] * 3))
    answers.append(ann.settled(ann.post("/do/publish", mended)))
    assert all("The workers took 1 CDR: 1 rated." in each.words for each in answers)
    ((load, file, by),) = {(each["id"], each["file"], each["by"]) for each in rig.messages("loads")}
    assert (file, by, len(rig.messages("cdrs")), owed(rig)) == ("<b>march.csv.gz", "ann", 1, "115.00")

    ann.sees("/loads", load)
    undoing = ann.preview("undo", load=load)
    assert "changes the bills by -$115.00?" in undoing.words
    assert ("Accepted:" in ann.confirm(undoing).words, owed(rig)) == (True, "0.00")
    assert "undone already" in ann.preview("undo", load=load).words
    wait_for(lambda: not site.uploads(), "the upload to be removed")

    for size in (2_000_001, 4_000_000):
        refused = ann.preview("publish", ("big.csv", b"x" * size), sheets="kept")
        assert (refused.status, "over 2 MB" in refused.error("file"), "kept</textarea>" in refused.text) == (
            413,
            True,
            True,
        )
    assert ann.preview("publish").error("file") == "Choose a file."
    cookie = "; ".join(f"{each.name}={each.value}" for each in ann.cookies)
    opening = f'--m\r\nContent-Disposition: form-data; name="csrf"\r\n\r\n{preview.hidden["csrf"]}\r\n'.encode()
    body = opening + b'--m\r\nContent-Disposition: form-data; name="file"; filename="cut.csv"\r\n\r\n' + unnamed * 9_000
    head = (
        f"POST /do/publish HTTP/1.1\r\nHost: localhost\r\nCookie: {cookie}\r\nContent-Length: {len(body) + 9_000}\r\n"
    )
    with socket.create_connection(("127.0.0.1", int(site.address.rpartition(":")[2]))) as link:
        link.sendall(f"{head}Content-Type: multipart/form-data; boundary=m\r\n\r\n".encode() + body)
        wait_for(lambda: any(file.stat().st_size > 500_000 for file in site.uploads()), "it to stream to disk")
    wait_for(lambda: not site.uploads(), "an upload that was cut off to be removed")
    assert ann.ask("/do/publish", body, Content_Type="multipart/form-data; boundary=m").status == 400


def test_factors_rejects_and_an_issue_that_has_changed_since_its_preview(rig, site):
    ann = logged_in(site, "ann")
    rig.send("cdrs", [LONG, cdr("texan", state="TX", seconds=6_000), cdr("bad", direction="<i>up")])
    for field, typed, words in [
        ("percent", "0.4", "ambiguous"),
        ("received", "10/2/2026", "give a day such as"),
        ("state", "TX", "which has no tariff"),
        ("customer", "", "Customer is missing"),
        ("factor", "pvu", "Choose one"),
    ]:
        form = ann.preview("factor-add", **REPORT | {field: typed, "reference": '"><b>papers'})
        assert (form.status, words in form.error(field)) == (400, True), form.words
        assert 'value="&#34;&gt;&lt;b&gt;papers"' in form.text and (
            field == "factor" or f'value="{typed}"' in form.text
        )
    assert "needs the first day" in ann.preview("factor-add", **REPORT, kind="correction").error("effective")
    assert rig.messages("factors") == []

    sheet = b"Customer,State,Received,PVU\n288,NY,2026-02-10,%s\n"
    refused = ann.preview("sheet", ("carriers.csv", sheet % b"400"))
    assert "nothing was sent" in refused.error("file") and "carriers.csv, line 2: percent is" in refused.words
    assert ("Accepted:" in ann.do("sheet", ("carriers.csv", sheet % b"40")).words, owed(rig)) == (True, "78.62")
    assert "nothing to amend" in ann.preview("sheet", ("carriers.csv", sheet % b"40")).words
    which = {"id": "pvu_customer-2026-02-10", "customer": "0288", "state": "NY"}
    assert ("Withdrawn:" in ann.do("factor-withdraw", **which).words, owed(rig)) == (True, "115.00")

    assert "A worker would reject 1 record (1 no_tariff)" in ann.preview("replay", reason="no_tariff").words
    assert ann.preview("dismiss", reason="invalid").error("because") == "This is needed."
    ann.do("dismiss", reason="invalid", because="=mended")
    listed = ann.sees("/reject-list?status=dismissed", "=mended (ann")
    assert "<i>up" in listed.words and "<i>up" not in listed.text
    assert "Restored 1 reject" in ann.do("restore", id=re.search(r"/do/restore\?id=(\w+)", listed.text)[1]).words
    assert rig.workers[0].stop() == 0
    rig.config_file.write_text(NAMED + state("TX"))
    rig.worker().wait_until_ready()
    replaying = ann.preview("replay", reason="no_tariff")
    assert "Replay 1 reject, which changes the bills by +$0.24?" in replaying.words
    assert "The workers took them all." in ann.confirm(replaying).words

    ann.do("close", period="2026-03")
    stale = ann.preview("issue", period="2026-03")
    ann.do("factor-amend", **REPORT | which)
    again = ann.confirm(stale)
    assert (
        "Things have changed since the preview" in again.words and "Issue 1 invoice, for $78.86 in all?" in again.words
    )
    assert ann.confirm(stale).hidden == again.hidden and rig.messages("invoices") == []
    assert "Issued: Invoice 1 for 0288 (Łódź Long Lines): $78.86" in ann.confirm(again).words
    ann.sees("/invoices", "78.86")
    assert len(zipfile.ZipFile(io.BytesIO(ann.ask("/documents?period=2026-03").content)).namelist()) == 1

    history = list(csv.DictReader(io.StringIO(ann.ask("/history?csv=history").content.decode("utf-8-sig"))))
    assert sorted(row["About"] for row in history) == ["Close", "Document", *["Factor"] * 3, *["Rejects"] * 3]
    assert {row["Who"] for row in history} == {"ann"}
    for path in (*RELEASED, *ADDED[:5], "/reject-list", "/invoices", "/history"):
        page = wait_for(lambda path=path: 'id="pending"' not in (answer := ann.ask(path)).text and answer)
        links = re.findall(r'class="csv" href="([^"]*)"', page.text)
        assert len(links) >= page.text.count("<table"), path
        for link in links:
            found = ann.ask(html.unescape(link))
            assert (found.headers["Content-Type"], found.text.count("\n") > 1) == ("text/csv; charset=utf-8", True), (
                link
            )


def test_what_another_clerk_has_changed_since_a_preview_is_shown_again_and_not_sent(rig, site):
    ann, other_tab = logged_in(site, "ann"), logged_in(site, "ann")
    file = "m.csv", table([{name: value for name, value in LONG.items() if name != "customer"}]).encode()
    late = ann.preview("publish", file, defaults="customer=222")
    other_tab.do("publish", file, defaults="customer=288")
    assert "BILLED TWICE" in ann.confirm(late).words and len(rig.messages("cdrs")) == 1

    which = {"id": "pvu_customer-2026-02-10", "customer": "0288", "state": "NY"}
    ann.do("factor-add", **REPORT)
    assert "press Amend beside it" in ann.preview("factor-add", **REPORT | {"percent": "41"}).words
    late = ann.preview("factor-amend", **REPORT | which | {"percent": "41"})
    other_tab.do("factor-amend", **REPORT | which | {"percent": "90"})
    assert "Things have changed" in ann.confirm(late).words and len(rig.messages("factors")) == 2

    calls = ann.sees(f"/calls?key={KEY}", "1 call and").path
    rig.send("cdrs", [cdr("texan", state="TX")])
    ann.sees("/rejects", "1 reject")
    late = ann.preview("replay")
    rig.send("cdrs", [cdr("another", state="TX"), cdr("second")])
    ann.sees("/rejects", "2 rejects")
    ann.sees(calls, "and the split is now at")
    again = ann.confirm(late)
    assert "Replay 2 rejects" in again.words and rig.messages("replays") == []
    with ThreadPoolExecutor() as pool:
        list(pool.map(Visit.confirm, (ann, other_tab), (again, other_tab.preview("replay"))))
    assert len(rig.messages("rejects")) == 4

    (rig.folder / "undo").write_text(json.dumps({"undo": rig.messages("loads")[0]["id"]}))
    dry = invoke("publish", "factors", rig.folder / "undo", "--dry-run", *rig.arguments).stderr
    assert "line 1 undoes a load, which these figures leave out" in dry and "would reject" not in dry
