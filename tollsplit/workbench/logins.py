"""Who may see the page and who may act: the login, the session, and the checks on every form that is posted."""

import asyncio
import hashlib
import math
import re
import secrets
import warnings
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware
from aiohttp_session import get_session, new_session, session_middleware
from aiohttp_session.cookie_storage import EncryptedCookieStorage

from models.values.errors import quoted
from models.values.wording import counted

from ..console.terminal import say
from ..page.rendering import link, render
from ..page.views import Views
from ..page.visitor import VISITOR, Visitor
from .submission import SUBMISSION, Submission
from .throttle import Throttle
from .users import User, UsersFile

_FREE_FOR_A_NAME, _FREE_FOR_AN_ADDRESS = 3, 20
# Each takes 64 MiB.
_HASHES_AT_ONCE = 2
_OUR_PATH = re.compile(r"/(?![/\\])[!-~]*")

# aiohttp-session still keys a request by text.
warnings.filterwarnings("ignore", category=web.NotAppKeyWarning, module="aiohttp_session")


class Logins:
    """The cookie's key is made at the start, so a restart ends every session."""

    def __init__(self, views: Views, users: UsersFile, public_host: str, session_s: int) -> None:
        self._views = views
        self._users = users
        self._public_host = public_host
        self._storage = EncryptedCookieStorage(
            secrets.token_bytes(32),
            # A browser shares cookies among a host's ports, and another prefix may have a page on one.
            cookie_name=f"{'__Host-' * bool(public_host)}tollsplit-{views.feed.source.topics.prefix}",
            max_age=session_s,
            secure=bool(public_host) or None,
            samesite="Lax",
        )
        self._logged_out: set[str] = set()
        self._names, self._addresses = Throttle(_FREE_FOR_A_NAME), Throttle(_FREE_FOR_AN_ADDRESS)
        self._hashing = asyncio.Semaphore(_HASHES_AT_ONCE)
        # A name that isn't known takes as long to refuse as one that is.
        self._nobody = User.with_password("viewer", secrets.token_hex())

    @property
    def routes(self) -> list[web.RouteDef]:
        return [web.get("/login", self._form), web.post("/login", self._log_in), web.post("/logout", self._log_out)]

    @property
    def middlewares(self) -> list[Middleware]:
        @web.middleware
        async def admit(request: web.Request, handler: Handler) -> web.StreamResponse:
            resource = request.match_info.route.resource
            route = resource.canonical if resource else ""
            if route in ("/login", "/healthz") or route.startswith("/static/"):
                return await handler(request)
            if (visitor := await self._visitor(request)) is None:
                if request.method in ("GET", "HEAD"):
                    raise web.HTTPSeeOther(link("/login", next=request.path_qs * (request.path_qs != "/")))
                then = request.path * request.path.startswith("/do/")
                return await self._login_page(request, 403, "You are not logged in, so nothing was done.", then=then)
            known = VISITOR.set(visitor)
            try:
                if request.method not in ("GET", "HEAD") and (refusal := await self._refusal(request, visitor, route)):
                    return self._views.missing(refusal, 403)
                return await handler(request)
            finally:
                VISITOR.reset(known)

        return [session_middleware(self._storage), admit]

    async def _visitor(self, request: web.Request) -> Visitor | None:
        session = await get_session(request)
        user = self._users.get(session["name"]) if "name" in session else None
        if user is None or session["stamp"] != _stamp(user) or session["token"] in self._logged_out:
            return None
        return Visitor(session["name"], user.role, session["token"], has_topics=not self._views.feed.source.files)

    async def _refusal(self, request: web.Request, visitor: Visitor, route: str) -> str:
        if not (visitor.may_act or route == "/logout"):
            return "Only a clerk may act, so nothing was done."
        request[SUBMISSION] = submission = await Submission.begin(request)
        if not self._is_our_form(request, submission, visitor.token):
            return "That form didn't come from this session, so nothing was done. Open it again."
        return ""

    def _is_our_form(self, request: web.Request, submission: Submission, token: str) -> bool:
        origin = request.headers.get("Origin")
        is_from_here = origin is None or _host_in(origin) in (request.host.lower(), self._public_host or None)
        sent = submission.fields.get("csrf", "").encode(errors="replace")
        return is_from_here and bool(token) and secrets.compare_digest(sent, token.encode())

    async def _form(self, request: web.Request) -> web.Response:
        if await self._visitor(request):
            raise web.HTTPSeeOther(_ours(request.query.get("next", "")))
        return await self._login_page(request, 200, "", then=request.query.get("next", ""))

    async def _log_in(self, request: web.Request) -> web.Response:
        submission, session = await Submission.begin(request), await get_session(request)
        name, then = submission.fields.get("name", "").strip()[:200], submission.fields.get("next", "")
        if not self._is_our_form(request, submission, session.get("token", "")):
            # As when the button was pressed twice.
            if await self._visitor(request):
                raise web.HTTPSeeOther(_ours(then))
            secure = f" It works only as https://{self._public_host}/." * bool(self._public_host)
            return await self._login_page(request, 403, f"The form had expired; try again.{secure}", name, then)
        address = self._address_of(request)
        if wait_s := math.ceil(max(self._names.wait_s(name), self._addresses.wait_s(address))):
            problem = f"There have been too many failures. Try again in {counted(wait_s, 'second')}."
            response = await self._login_page(request, 429, problem, name, then)
            response.headers["Retry-After"] = str(wait_s)
            return response
        self._names.count(name)
        self._addresses.count(address)
        user = self._users.get(name)
        async with self._hashing:
            is_right = await asyncio.to_thread(
                (user or self._nobody).has_password, submission.fields.get("password", "")
            )
        if not (user and is_right):
            # An unknown name may be a password that was typed in the wrong place.
            say(f"A login as {quoted(name) if user else 'an unknown user'} failed, from {address}.")
            return await self._login_page(request, 403, "The name or the password is wrong.", name, then)
        self._names.forgive(name, wholly=True)
        self._addresses.forgive(address, wholly=False)
        (await new_session(request)).update(name=name, stamp=_stamp(user), token=secrets.token_urlsafe(32))
        raise web.HTTPSeeOther(_ours(then))

    async def _log_out(self, request: web.Request) -> web.Response:
        session = await get_session(request)
        self._logged_out.add(session["token"])
        session.invalidate()
        raise web.HTTPSeeOther("/login")

    async def _login_page(
        self, request: web.Request, status: int, problem: str, name: str = "", then: str = ""
    ) -> web.Response:
        session = await get_session(request)
        if "name" in session or "token" not in session:
            (session := await new_session(request))["token"] = secrets.token_urlsafe(32)
        page = render("workbench/login.html", token=session["token"], problem=problem, name=name, next=_ours(then))
        return web.Response(
            body=page.encode(errors="replace"), status=status, content_type="text/html", charset="utf-8"
        )

    def _address_of(self, request: web.Request) -> str:
        """Behind the proxy, the last that it was forwarded for. A client can forge only those before it."""
        forwarded = ",".join(request.headers.getall("X-Forwarded-For", ())) if self._public_host else ""
        return forwarded.rpartition(",")[2].strip()[:64] or request.remote or ""


def _stamp(user: User) -> str:
    """It changes when a user is replaced, or removed and added again."""
    return hashlib.sha256(user.password_hash.encode()).hexdigest()[:32]


def _host_in(origin: str) -> str:
    try:
        return urlsplit(origin).netloc.lower()
    except ValueError:
        return ""


def _ours(path: str) -> str:
    return path if _OUR_PATH.fullmatch(path) else "/"
