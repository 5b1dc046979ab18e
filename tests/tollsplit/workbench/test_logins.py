"""Users, sessions and the slowing of failures, on a page that shows a file."""

import os
import stat
import time
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path

import pytest
from aiohttp import CookieJar
from aiohttp.test_utils import TestClient, TestServer

from tests.support.commands import invoke
from tests.support.desk import KEY
from tests.support.workbench import PASSWORD, Answer, add_user
from tests.tollsplit.page.test_page import UNUSED
from tollsplit.page.feed import Feed
from tollsplit.page.server import application
from tollsplit.page.views import Views
from tollsplit.workbench.throttle import Throttle
from tollsplit.workbench.workbench import Settings, Workbench

USERS = ("--users", "users.json")


@pytest.fixture
def page(month):
    @asynccontextmanager
    async def serving(**settings):
        add_user("users.json", "ann", "clerk")
        views = Views(Feed(replace(UNUSED, files=(str(month.file),))))
        extension = Workbench(views, Settings(Path("users.json"), **settings))
        host = settings.get("public_host", "")
        app = application(views.feed, local=True, public_host=host, views=views, extension=extension)
        async with TestClient(TestServer(app), cookie_jar=CookieJar(unsafe=True)) as client:
            yield client

    return serving


async def token(client, path="/login", **headers):
    return Answer(0, "", {}, await (await client.get(path, headers=headers)).read()).hidden["csrf"]


async def log_in(client, name="ann", password=PASSWORD, **fields):
    form = {"csrf": await token(client), "name": name, "password": password} | fields
    return await client.post("/login", data=form, allow_redirects=False)


async def is_in(client, **headers):
    return (await client.get("/", headers=headers, allow_redirects=False)).status == 200


def test_users_are_added_listed_and_removed_and_no_password_is_kept():
    add_user("users.json", "ann", "clerk")
    assert "easy to guess" in invoke("users", "add", "bob", *USERS, input="short\r\n").stderr
    assert "as a clerk" in invoke("users", "add", "ann", "--replace", *USERS, input=PASSWORD).stderr
    assert invoke("users", "list", *USERS, "--output", "csv").stdout == "name,role\nann,clerk\nbob,viewer\n"
    stored = Path("users.json")
    assert "horse" not in stored.read_text() and stored.read_text().count("$argon2id$") == 2
    assert stat.S_IMODE(stored.stat().st_mode) == 0o600
    stored.chmod(0o640)
    assert invoke("users", "remove", "bob", *USERS).exit_code == 0
    assert (stat.S_IMODE(stored.stat().st_mode), sorted(os.listdir())) == (0o640, ["config.toml", "users.json"])


@pytest.mark.parametrize(
    ("arguments", "password", "words"),
    [
        (("add", "ann", *USERS), "x", "--replace sets a new password"),
        (("add", "bob", *USERS), "", "Give a password"),
        (("add", " bob", *USERS), "x", "can't be typed at a login"),
        (("remove", "Ann", *USERS), "", 'has no user "Ann"'),
        (("add", "bob", "--users", "config.toml"), "x", "config.toml: this is no file of users"),
        (("list", "--users", "nowhere.json"), "", "tollsplit users add makes"),
    ],
)
def test_a_mistake_with_users_is_named_and_changes_nothing(arguments, password, words):
    add_user("users.json", "ann", "clerk")
    before = [Path(name).read_bytes() for name in sorted(os.listdir())]
    done = invoke("users", *arguments, input=password)
    assert (done.exit_code, words in done.stderr) == (2, True), done.output
    assert [Path(name).read_bytes() for name in sorted(os.listdir())] == before


async def test_a_login_leads_back_to_what_was_asked_for_and_never_elsewhere(page):
    async with page() as client:
        asked = await client.get("/split", params={"key": KEY})
        assert (asked.url.path, "0288" in (await asked.text()).partition("</h1>")[0]) == ("/login", False)
        response = await log_in(client, next=asked.url.query["next"])
        assert response.headers["Location"].startswith("/split?key=0288")
        assert {"HttpOnly", "SameSite=Lax"} <= set(response.headers["Set-Cookie"].split("; "))
        assert "unsafe" not in response.headers["Content-Security-Policy"]
        for elsewhere in ("//example.com", "/\\example.com", "https://example.com", "/\t/example.com"):
            response = await client.get("/login", params={"next": elsewhere}, allow_redirects=False)
            assert response.headers["Location"] == "/"


async def test_a_login_needs_its_own_form(page):
    async with page() as client:
        for form in ({}, {"csrf": ""}, {"csrf": await token(client) + "é"}):
            assert (await client.post("/login", data=form | {"name": "ann", "password": PASSWORD})).status == 403
            assert not await is_in(client)


@pytest.mark.parametrize("ending", ["logout", "removal", "a new password", "a damaged file", "time"])
async def test_a_session_ends(page, ending, monkeypatch):
    async with page(session_s=60) as client:
        cookie = (await log_in(client)).headers["Set-Cookie"].partition(";")[0]
        assert await is_in(client)
        if ending == "logout":
            await client.post("/logout", data={"csrf": await token(client, "/")})
        elif ending == "removal":
            invoke("users", "remove", "ann", *USERS)
            add_user("users.json", "ann", "clerk")
        elif ending == "a new password":
            invoke("users", "add", "ann", "--replace", *USERS, input="another")
        elif ending == "a damaged file":
            Path("users.json").write_text("{")
        else:
            now = time.time()
            monkeypatch.setattr(time, "time", lambda: now + 62)
        client.session.cookie_jar.clear()
        assert not await is_in(client, Cookie=cookie)


async def test_repeated_failures_must_wait_whether_or_not_the_name_is_known(page):
    async with page() as client:
        for name in ("ann", "nobody"):
            assert [(await log_in(client, name, "wrong")).status for _ in range(3)] == [403] * 3
            response = await log_in(client, name)
            assert (response.status, response.headers["Retry-After"]) in ((429, "2"), (429, "1"))
        assert not await is_in(client)


def test_the_wait_doubles_up_to_five_minutes_and_a_success_ends_it():
    now, waits = [0.0], []
    throttle = Throttle(3, lambda: now[0])
    for _ in range(12):
        throttle.count("ann")
        waits.append(throttle.wait_s("ann"))
        now[0] += waits[-1]
    assert waits == [0, 0, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300]
    throttle.count("ann")
    throttle.forgive("ann", wholly=False)
    assert (throttle.wait_s("ann"), throttle.wait_s("bob")) == (300, 0)
    throttle.forgive("ann", wholly=True)
    assert throttle.wait_s("ann") == 0


async def test_behind_a_proxy_it_answers_to_its_public_name_with_a_secure_cookie(page):
    async with page(public_host="bills.example") as client:
        assert (await client.get("/login", headers={"Host": "other.example"})).status == 421
        response = await client.get("/login", headers={"Host": "bills.example"})
        cookie, *flags = response.headers["Set-Cookie"].split("; ")
        assert cookie.startswith("__Host-") and "Secure" in flags
        form = Answer(0, "", {}, await response.read()).hidden | {"name": "ann", "password": PASSWORD}
        for origin, status in (("https://other.example", 403), ("null", 403), ("https://bills.example", 303)):
            headers = {"Cookie": cookie, "Origin": origin}
            assert (await client.post("/login", data=form, headers=headers, allow_redirects=False)).status == status
