"""`serve --users` as a process, and someone at it with no browser."""

import html
import re
import urllib.error
import urllib.parse
import urllib.request
import uuid
from contextlib import contextmanager
from http.cookiejar import CookieJar
from typing import NamedTuple

from tests.support.commands import invoke
from tests.support.kafka import wait_for
from tests.support.serving import serving

PASSWORD = "correct horse battery é"


def add_user(file, name, role, password=PASSWORD):
    done = invoke("users", "add", name, "--users", file, "--role", role, input=f"{password}\n")
    assert done.exit_code == 0, done.output


@contextmanager
def workbench(rig, *options):
    """With ann, who is a clerk, and vic, who is a viewer."""
    users = rig.folder / "users.json"
    add_user(users, "ann", "clerk")
    add_user(users, "vic", "viewer")
    with serving(*rig.arguments, "--users", users, *options) as server:
        try:
            yield server
        finally:
            server.process.terminate()
            print(said := server.process.communicate()[1])
    assert "Traceback" not in said


class Answer(NamedTuple):
    status: int
    path: str
    headers: object
    content: bytes

    @property
    def text(self):
        return self.content.decode()

    @property
    def words(self):
        return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", self.text)).split())

    @property
    def hidden(self):
        found = re.findall(r'<input type="hidden" name="(\w+)" value="([^"]*)"', self.text)
        return {name: html.unescape(value) for name, value in found}

    def error(self, field):
        return html.unescape(re.search(f'id="error-{field}"[^>]*>([^<]*)', self.text)[1])


class Visit:
    def __init__(self, server):
        self.address, self.cookies = server.address, CookieJar()
        handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPCookieProcessor(self.cookies)
        self._opener = urllib.request.build_opener(*handlers)

    def ask(self, path, body=None, **headers):
        request = urllib.request.Request(
            self.address + path, body, {k.replace("_", "-"): v for k, v in headers.items()}
        )
        try:
            response = self._opener.open(request, timeout=60)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            return Answer(response.status, response.url.removeprefix(self.address), response.headers, response.read())

    def post(self, path, fields, file=None, **headers):
        if file is None:
            return self.ask(path, urllib.parse.urlencode(fields).encode(), **headers)
        mark = uuid.uuid4().hex
        parts = [(f'name="{name}"', str(value).encode()) for name, value in fields.items()]
        parts.append((f'name="file"; filename="{file[0]}"', file[1]))
        body = b"".join(
            f"--{mark}\r\nContent-Disposition: form-data; {a}\r\n\r\n".encode() + b + b"\r\n" for a, b in parts
        )
        return self.ask(path, body + f"--{mark}--\r\n".encode(), Content_Type=f"multipart/form-data; boundary={mark}")

    def log_in(self, name, password=PASSWORD, **fields):
        return self.post("/login", self.ask("/login").hidden | {"name": name, "password": password} | fields)

    def settled(self, answer):
        def look():
            again = self.ask(answer.path)
            return 'data-pace="quick"' not in again.text and again

        return wait_for(look, "the act") if 'data-pace="quick"' in answer.text else answer

    def preview(self, act, file=None, **fields):
        return self.settled(self.post(f"/do/{act}", self.ask(f"/do/{act}").hidden | fields, file))

    def confirm(self, preview):
        assert 'id="confirm"' in preview.text, preview.words
        return self.settled(self.post("/job", preview.hidden))

    def do(self, act, file=None, **fields):
        return self.confirm(self.preview(act, file, **fields))

    def sees(self, path, words):
        return wait_for(lambda: words in (answer := self.ask(path)).words and answer, f"{words} on {path}")


def logged_in(server, name):
    visit = Visit(server)
    assert visit.log_in(name).path == "/"
    return visit
