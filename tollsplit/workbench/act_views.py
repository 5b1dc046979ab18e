"""The addresses at which a clerk fills in a form, sees its effect, confirms it, and reads the answer."""

import asyncio
import secrets
import time
from datetime import date

from aiohttp import web

from ..console.output import Table
from ..invoices.issuing import Outcome
from ..page.listing import Listing
from ..page.rendering import link
from ..page.views import Views
from ..page.visitor import VISITOR, Visitor
from .acts import ACTS, Act
from .forms import Filled, sentence
from .jobs import Job, Jobs, id_of
from .submission import SUBMISSION, TooLarge, Upload
from .transcript import for_the_page

_KEPT_S = 3_600
# Most acts are over by then, and need no page that says to wait.
_WAIT_S = 2
_MOST_FIELD_BYTES = 2**20


class ActViews:
    def __init__(self, views: Views, upload_bytes: int) -> None:
        self._views = views
        self._upload_bytes = upload_bytes
        self._jobs = Jobs(views.feed.source)
        # By user: the file of a form that was shown again, so that it needn't be sent again.
        self._kept: dict[str, tuple[Upload, float]] = {}

    @property
    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/do/{act}", self.form),
            web.post("/do/{act}", self.try_out),
            web.get("/job", self.job),
            web.post("/job", self.confirm),
        ]

    def forget_old(self) -> None:
        self._jobs.forget_old()
        self._kept = {user: each for user, each in self._kept.items() if time.monotonic() < each[1] + _KEPT_S}

    async def form(self, request: web.Request) -> web.Response:
        act, visitor = _act_of(request), _visitor()
        if not visitor.may_act:
            return self._views.missing("Only a clerk may act.", 403)
        if (job := self._jobs.find(visitor, request.query.get("again", ""))) and job.act is act:
            return await self._form(request, act, Filled(job.form.typed, job.form.upload))
        typed = {"received": str(date.today())} | (self._report(request) if act.name == "factor-amend" else {})
        return await self._form(request, act, Filled(typed | dict(request.query)))

    async def try_out(self, request: web.Request) -> web.Response:
        act, visitor, submission = _act_of(request), _visitor(), request[SUBMISSION]
        upload, problem = None, ""
        try:
            if (request.content_length or 0) > self._upload_bytes + _MOST_FIELD_BYTES:
                raise TooLarge
            upload = await submission.finish(self._upload_bytes)
        except TooLarge:
            problem = self._too_large
        except OSError as error:
            problem = f"The server couldn't store the file: {error.strerror}."
        kept = self._kept.get(visitor.name, (None,))[0]
        if not (upload or problem) and kept and kept.id == submission.fields.get("kept"):
            upload = kept
        form = Filled({each.name: submission.fields.get(each.name, "") for each in act.fields}, upload)
        job_id = id_of(visitor, act, form, submission.fields.get("nonce", ""))
        if (job := self._jobs.find(visitor, job_id)) and (job.is_running or job.was_confirmed):
            raise web.HTTPSeeOther(link("/job", id=job_id))
        form.check(act.fields)
        if problem:
            form.errors["file"] = problem
        if form.errors:
            return await self._form(request, act, form, 413 if problem == self._too_large else 400)
        self._jobs.try_out(job_id, visitor, act, form)
        raise web.HTTPSeeOther(link("/job", id=job_id))

    async def confirm(self, request: web.Request) -> web.Response:
        fields = request[SUBMISSION].fields
        if (job := self._jobs.find(_visitor(), fields.get("id", ""))) is None:
            return self._views.missing("That preview has expired, so nothing was done now. Start again.")
        self._jobs.confirm(job, fields.get("round", ""))
        raise web.HTTPSeeOther(link("/job", id=job.id))

    async def job(self, request: web.Request) -> web.Response:
        if (job := self._jobs.find(_visitor(), request.query.get("id", ""))) is None:
            return self._views.missing(
                "That act is no longer kept. If it was confirmed, History has it once a worker answers."
            )
        if job.task and job.is_running:
            await asyncio.wait([job.task], timeout=_WAIT_S)
        if job.fault and not job.was_confirmed and "csv" not in request.query:
            (form := Filled(job.form.typed, job.form.upload)).blame(job.fault, job.act.fields)
            return await self._form(request, job.act, form, 400, job)
        blocks = [
            _listing(at, each) if isinstance(each, Table) else each for at, each in enumerate(job.transcript.blocks)
        ]
        return await self._views.answer(
            request,
            "workbench/job.html",
            lambda: [block for block in blocks if isinstance(block, Listing)],
            section=job.act.section,
            version="",
            job=job,
            blocks=blocks,
            fault=for_the_page(sentence(job.fault)),
            issued=job.result.issued if isinstance(job.result, Outcome) and not job.is_running else [],
        )

    @property
    def _too_large(self) -> str:
        return f"The file is over {self._upload_bytes // 10**6:,} MB, which is the limit. Gzip it, or send it in parts."

    def _report(self, request: web.Request) -> dict[str, str]:
        """The fields of the report that is to be amended."""
        customer, state, name = (request.query.get(each, "") for each in ("customer", "state", "id"))
        found = (each.factor for each in self._views.feed.board.reports.sent_by(customer, state))
        return next(({k: str(v) for k, v in each.as_json().items()} for each in found if each.id == name), {})

    async def _form(
        self, request: web.Request, act: Act, form: Filled, status: int = 200, job: Job | None = None
    ) -> web.Response:
        if form.file:
            self._kept[_visitor().name] = form.file, time.monotonic()
        return await self._views.answer(
            request,
            "workbench/form.html",
            section=act.section,
            status=status,
            act=act,
            typed=form.typed,
            errors={name: for_the_page(message) for name, message in form.errors.items()},
            upload=form.file,
            upload_bytes=self._upload_bytes,
            too_large=self._too_large,
            nonce=secrets.token_hex(16),
            said=[each for each in job.transcript.blocks if not isinstance(each, Table)] if job and form.upload else [],
        )


def _act_of(request: web.Request) -> Act:
    if (act := ACTS.get(request.match_info["act"])) is None:
        raise web.HTTPNotFound
    return act


def _visitor() -> Visitor:
    visitor = VISITOR.get()
    assert visitor
    return visitor


def _listing(at: int, table: Table) -> Listing:
    return Listing(f"table-{at}", table.title, table.header, table.rows, footer=table.footer)
