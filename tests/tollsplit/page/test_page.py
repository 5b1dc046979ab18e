"""The page's routes, in process."""

import html
import re
import socket
from dataclasses import replace
from datetime import date

import orjson
import pytest
from aiohttp.test_utils import TestClient, TestServer

from streams.kafka.connection import Connection
from streams.topics.follow import Follower
from streams.topics.names import Topics
from tests.support.desk import KEY, correction, total
from tests.support.records import Books, cdr, factor
from tollsplit.desk.factor_reports import Report
from tollsplit.desk.sources import Source
from tollsplit.desk.splits import Split, added
from tollsplit.page.board import Board
from tollsplit.page.feed import Feed
from tollsplit.page.server import application
from tollsplit.page.timeline import Timeline

UNUSED = Source(Connection("127.0.0.1:1"), Topics(), ())


def as_split(message):
    return Split.decode(orjson.dumps(message))


@pytest.fixture
def feed(month):
    return Feed(replace(UNUSED, files=(str(month.file),), factor_files=(str(month.decided[1]),)))


@pytest.fixture
async def client(feed):
    async with TestClient(TestServer(application(feed, local=True))) as client:
        yield client


async def text_of(client, path, status=200, **query):
    response = await client.get(path, params=query)
    assert response.status == status
    return await response.text()


def test_the_running_sums_equal_the_last_revisions_in_any_order(month):
    for messages in (month.billing, month.billing[::-1] * 2):
        board = Board(None)
        for message in messages:
            board.add(as_split(message))
        for period, tally in board.periods.items():
            last = [as_split(split) for split in month.last if split["period"] == period]
            assert tally.totals == added(split.totals for split in last)
            assert tally.totals == added(customer.totals for customer in tally.customers.values())
            assert tally.moved_cents == sum(split.moved_cents for split in last)


def test_a_split_voided_before_the_close_leaves_the_page():
    board = Board(None)
    with Books() as books:
        for message in (*books.send([cdr()]), *books.send([cdr(void=True)])):
            board.add(as_split(message))
    assert not board.periods


async def test_the_overview_has_the_periods_total(client, month):
    march = [split for split in month.last if split["period"] == "2026-03"]
    assert f'id="amount">${total(march)}<' in await text_of(client, "/", period="2026-03")
    assert "April 2026" in await text_of(client, "/")


async def test_long_lists_come_a_page_at_a_time(client, feed, month):
    for number in range(120):
        feed.board.add(as_split(month.billing[0] | {"period": "2026-09", "customer": f"C{number:03}"}))
    pages = [await text_of(client, "/", page=page) for page in ("1", "2", "3", "99", "x")]
    assert [page.count('<th scope="row">') for page in pages] == [50, 50, 20, 20, 50]
    assert "10 customers matching" in await text_of(client, "/", find="c11")


async def test_the_next_page_keeps_the_period_and_the_search(client, feed, month):
    for period, code in (("2026-08", "C"), ("2026-08", "D"), ("2026-09", "C")):
        for number in range(70 if period == "2026-08" else 1):
            feed.board.add(as_split(month.billing[0] | {"period": period, "customer": f"{code}&{number:02}"}))
    first = await text_of(client, "/", period="2026-08", find="c&")
    second = await (await client.get(html.unescape(re.search('href="([^"]*)">Next', first)[1]))).text()
    assert re.findall(">([CD])&amp;([0-9]+)<", first + second) == [("C", f"{number:02}") for number in range(70)]
    assert ">Next" not in second and ">Previous" in second


@pytest.mark.parametrize(
    "path", ["/nowhere", "/?period=<b>", "/customer?code=<b>", "/split?key=<b>", "/statement?code=<b>"]
)
async def test_what_isnt_there_is_a_page_that_says_so(client, feed, path):
    response = await client.get(path)
    assert (response.status, "<b>" in await response.text()) == (404, False)
    assert sorted(feed.board.periods) == ["2026-02", "2026-03", "2026-04"]


async def test_it_only_reads_and_only_under_a_local_name(client):
    assert (await client.post("/")).status == 405
    assert (await client.get("/", headers={"Host": "bills.example"})).status == 421
    response = await client.get("/split", params={"key": KEY}, headers={"Host": "localhost:8080"})
    assert response.status == 200
    assert "default-src 'none'" in response.headers["Content-Security-Policy"]


async def test_refusals_can_be_listed_alone(client):
    page = await text_of(client, "/factors", refused="1")
    assert "1 refused report" in page and "updates are due within 15 days" in page


async def test_while_catching_up_it_says_so_and_holds_back_statements(monkeypatch):
    async def run(follower):
        follower.state, follower.behind = "catching_up", 1234

    monkeypatch.setattr(Follower, "run", run)
    await (feed := Feed(UNUSED)).run()
    async with TestClient(TestServer(application(feed, local=True))) as client:
        assert "Catching up: these figures lack about 1,234 messages." in await text_of(client, "/")
        assert "waits until the page is up to date" in await text_of(client, "/statement", 503)


def test_the_timeline_shows_the_report_in_force_on_each_day():
    with Books() as books:
        books.send(
            [], [factor(), correction("fix", 25, effective="2026-04-01", through="2026-04-30", direction="terminating")]
        )
    lanes = Timeline("2026-03").lanes([Report.from_decision(decision) for decision in books.decisions])
    assert {lane.direction: [(span.first, span.report.factor.id) for span in lane.spans] for lane in lanes} == {
        "originating": [(date(2026, 3, 1), "f1")],
        "terminating": [(date(2026, 3, 1), "f1"), (date(2026, 4, 1), "fix"), (date(2026, 5, 1), "f1")],
    }


def test_a_port_in_use_is_one_line(month, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Address already in use" in month.run("serve", "--port", taken.getsockname()[1], status=1).stderr
