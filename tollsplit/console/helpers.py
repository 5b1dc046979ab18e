"""Other processes that take some of a command's work to another core."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import TypeVar

from .listener import LISTENER, Row
from .terminal import say

T = TypeVar("T")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Holds back Ctrl-C. A process started meanwhile never sees Ctrl-C, even while it imports. It is ours to stop."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def become_helper() -> None:
    """The first step of a helper: it is to end with its parent, and leave the tidying to it."""
    # A forked process would otherwise run its parent's handler, and tidy away its parent's files.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_die_with_parent, daemon=True).start()


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def can_fork_a_helper() -> bool:
    # It isn't safe to fork beside a thread.
    return cores() > 1 and sys.platform == "linux" and threading.active_count() == 1


@contextmanager
def begun(work: Callable[[], T], *, is_long: bool) -> Iterator[Callable[[], T]]:
    """Gives a function that waits for the work's result. Work that `is_long` goes on meanwhile, in a forked helper.

    If the helper fails, the work is done again here, where its fault can be raised. So it must only read.
    """
    if not (is_long and can_fork_a_helper()):
        yield work
        return
    context = multiprocessing.get_context("fork")
    receiving, sending = context.Pipe(duplex=False)
    helper = context.Process(target=_help, args=(work, sending), daemon=True)

    def result() -> T:
        found: T
        try:
            found, said = receiving.recv()
        except (EOFError, OSError):
            return work()
        for line in said:
            say(line)
        return found

    try:
        with sending, interrupts_held():
            helper.start()
        yield result
    finally:
        receiving.close()
        if helper.pid:
            helper.kill()
            helper.join()


class _Said:
    """A helper's listener. Its lines are for its parent to say, whose progress bar has the terminal."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def line(self, text: str, lead: str = "") -> None:
        self.lines.append(lead + text)

    def table(self, title: str, header: Sequence[str], rows: list[Row], footer: Row | None) -> None:
        raise TypeError("A helper prints no results.")

    def advance(self, what: str, done: int, total: int | None) -> None:
        pass


def _help(work: Callable[[], object], sending: Connection) -> None:
    become_helper()
    LISTENER.set(said := _Said())
    with suppress(Exception):
        sending.send((work(), said.lines))
