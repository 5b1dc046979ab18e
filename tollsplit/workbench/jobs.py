"""One act from its form to its answer. It is run twice: as a dry run that shows its effect, and once confirmed."""

import asyncio
import hashlib
import time
import traceback
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Literal

import click

from models.values.errors import BadRecord

from ..clerk.acts import Heard
from ..cli import exit_status
from ..console.asking import Asking
from ..console.terminal import say
from ..desk.sources import Source
from ..desk.splits import NotASplit
from ..page.visitor import Visitor
from .acts import Act
from .forms import Filled
from .threads import in_thread
from .transcript import Transcript

_KEPT_S = 3_600
_MOST_FOR_A_USER = 20
_AT_ONCE = 4


@dataclass(frozen=True)
class _Rehearsing(Asking):
    """It can't wait for a person, so it notes the question and says no."""

    asked: list[tuple[str, object]] = field(default_factory=list)

    def agrees(self, question: str, content: object = None) -> bool:
        self.asked.append((question, content))
        return False


@dataclass(frozen=True)
class _Confirming(Asking):
    """It says yes once, and only to the `content` that was previewed. Its money may have moved since."""

    content: object = None
    transcript: Transcript = field(default_factory=Transcript)
    answers: list[bool] = field(default_factory=list)

    def agrees(self, question: str, content: object = None) -> bool:
        return self.goes_on(content)

    def goes_on(self, content: object) -> bool:
        self.answers.append(not self.answers and content == self.content)
        if len(self.answers) == 1:
            # So far it has only said again what the preview did.
            self.transcript.blocks = []
        return self.answers[-1]


@dataclass
class Job:
    """`round` counts the times that it has asked, so that a confirmation is of the preview that was seen."""

    id: str
    user: str
    act: Act
    form: Filled
    state: Literal["trying", "asking", "doing", "ended"] = "ended"
    transcript: Transcript = field(default_factory=Transcript)
    question: str = ""
    content: object = None
    round: int = 0
    was_confirmed: bool = False
    fault: Exception | str = ""
    result: object = None
    task: asyncio.Task[None] | None = None
    touched: float = field(default_factory=time.monotonic)

    @property
    def is_running(self) -> bool:
        return self.state in ("trying", "doing")


def id_of(visitor: Visitor, act: Act, form: Filled, nonce: str) -> str:
    """The same form, sent again as it was, finds the same job. So it can't be confirmed twice."""
    file = form.upload and (form.upload.path.name, form.upload.digest.hexdigest())
    return hashlib.sha256(ascii([visitor.token, act.name, nonce, form.typed, file]).encode()).hexdigest()[:32]


class Jobs:
    """They are kept in memory for an hour. Only a job's own user finds it."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._jobs: dict[str, Job] = {}
        self._room = asyncio.Semaphore(_AT_ONCE)
        # Acts of one kind are done one at a time, so that each is checked against what the last has left.
        self._turns: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    def find(self, visitor: Visitor, job_id: str) -> Job | None:
        job = self._jobs.get(job_id)
        return job if job and job.user == visitor.name else None

    def try_out(self, job_id: str, visitor: Visitor, act: Act, form: Filled) -> None:
        earlier = self._jobs.get(job_id)
        self._jobs[job_id] = job = Job(job_id, visitor.name, act, form, round=earlier.round if earlier else 0)
        self._start(job, "trying")
        self.forget_old()

    def confirm(self, job: Job, round_seen: str) -> None:
        if job.state == "asking" and round_seen == str(job.round):
            job.was_confirmed = True
            self._start(job, "doing")

    def forget_old(self) -> None:
        counts = Counter[str]()
        for job in sorted(self._jobs.values(), key=lambda job: -job.touched):
            counts[job.user] += 1
            if not job.is_running and (counts[job.user] > _MOST_FOR_A_USER or job.touched + _KEPT_S < time.monotonic()):
                del self._jobs[job.id]

    def _start(self, job: Job, state: Literal["trying", "doing"]) -> None:
        job.state, job.transcript, job.question, job.fault = state, Transcript(), "", ""
        job.touched, job.task = time.monotonic(), asyncio.create_task(self._run(job))

    async def _perform(self, job: Job, asking: Asking) -> object:
        if job.form.upload and not job.form.file:
            raise click.ClickException("That upload has been used since. Choose the file again.")
        async with self._room:
            return await in_thread(lambda: job.act.run(job.form, self._source, asking), job.transcript)

    async def _run(self, job: Job) -> None:
        confirming = _Confirming(job.user, content=job.content, transcript=job.transcript)
        rehearsing = _Rehearsing(job.user, dry_run=True)
        try:
            if job.state == "doing":
                async with self._turns[job.act.section]:
                    job.result = await self._perform(job, confirming)
            if job.state == "trying" or not all(confirming.answers):
                tried = await self._perform(job, rehearsing)
                job.question, job.content = rehearsing.asked[0] if rehearsing.asked else ("", None)
                job.fault = tried.rejects[0] if isinstance(tried, Heard) and tried.rejects else ""
        except Exception as error:
            job.fault = told_of(error)
        if any(confirming.answers):
            say(f"{job.user}: {job.act.title}{', which failed' * bool(job.fault)}.")
        job.round += 1
        job.state, job.touched = "asking" if job.question and not job.fault else "ended", time.monotonic()
        if any(confirming.answers) and job.form.upload and not job.fault:
            job.form.upload.discard()


def told_of(error: Exception) -> Exception | str:
    """A fault as a person should see it. A bug of ours goes to the server's terminal."""
    if isinstance(error, click.ClickException | BadRecord | NotASplit) or exit_status(error) is not None:
        # The traceback would keep all that the act had in hand.
        return error.with_traceback(None)
    traceback.print_exception(error)
    return "Something went wrong in tollsplit itself, and the server's log has the details."
