"""One act from its form to its answer. It is run twice: as a dry run that shows its effect, and once confirmed."""

import asyncio
import hashlib
import time
import traceback
from collections import Counter
from dataclasses import dataclass, field
from typing import Literal

import click

from models.values.errors import BadRecord

from ..clerk.acts import Heard
from ..cli import exit_status
from ..console.asking import Asking
from ..console.output import Table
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

Shown = tuple[str, list[Table]]


@dataclass(frozen=True)
class _AskingOnThePage(Asking):
    """It can't wait for a person. So it notes the question and says no, unless it was `confirmed` beforehand."""

    job: "Job | None" = None
    confirmed: list[Shown] = field(default_factory=list)

    def agrees(self, question: str) -> bool:
        assert self.job
        shown, transcript = (question, self.job.transcript.tables), self.job.transcript
        if self.confirmed and (self.confirmed.pop() == shown or not self.job.act.is_exact):
            transcript.blocks = []
            return True
        self.job.question = question
        return False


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

    def find(self, visitor: Visitor, job_id: str) -> Job | None:
        job = self._jobs.get(job_id)
        return job if job and job.user == visitor.name else None

    def try_out(self, job_id: str, visitor: Visitor, act: Act, form: Filled) -> None:
        earlier = self._jobs.get(job_id)
        self._jobs[job_id] = job = Job(job_id, visitor.name, act, form, round=earlier.round if earlier else 0)
        self._start(job, "trying", [])
        self.forget_old()

    def confirm(self, job: Job, round_seen: str) -> None:
        if job.state == "asking" and round_seen == str(job.round):
            job.was_confirmed = True
            self._start(job, "doing", [(job.question, job.transcript.tables)])

    def forget_old(self) -> None:
        counts = Counter[str]()
        for job in sorted(self._jobs.values(), key=lambda job: -job.touched):
            counts[job.user] += 1
            if not job.is_running and (counts[job.user] > _MOST_FOR_A_USER or job.touched + _KEPT_S < time.monotonic()):
                del self._jobs[job.id]

    def _start(self, job: Job, state: Literal["trying", "doing"], confirmed: list[Shown]) -> None:
        job.state, job.transcript, job.question, job.fault = state, Transcript(), "", ""
        job.touched = time.monotonic()
        job.task = asyncio.create_task(self._run(job, _AskingOnThePage(job.user, False, not confirmed, job, confirmed)))

    async def _run(self, job: Job, asking: Asking) -> None:
        try:
            async with self._room:
                job.result = await in_thread(lambda: job.act.run(job.form, self._source, asking), job.transcript)
            if isinstance(job.result, Heard) and job.result.rejects and not job.was_confirmed:
                job.fault = job.result.rejects[0]
        except Exception as error:
            job.fault = told_of(error)
        if job.state == "doing":
            say(f"{job.user}: {job.act.title}{', which failed' * bool(job.fault)}.")
        job.round += 1
        job.state, job.touched = "asking" if job.question and not job.fault else "ended", time.monotonic()
        if job.was_confirmed and job.state == "ended" and job.form.upload and not job.fault:
            job.form.upload.discard()


def told_of(error: Exception) -> Exception | str:
    """A fault as a person should see it. A bug of ours goes to the server's terminal."""
    if isinstance(error, click.ClickException | BadRecord | NotASplit) or exit_status(error) is not None:
        # The traceback would keep all that the act had in hand.
        return error.with_traceback(None)
    traceback.print_exception(error)
    return "Something went wrong in tollsplit itself, and the server's log has the details."
