"""Words and a progress bar for a person at a terminal, on standard error."""

import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from .listener import LISTENER

Advance = Callable[[int], None]

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Users' text on one line, unable to steer the terminal."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def say(text: str) -> None:
    """One line on standard error, which leaves standard output to the results."""
    if listener := LISTENER.get():
        return listener.line(text)
    print(printable(text), file=sys.stderr, flush=True)


@contextmanager
def progress(what: str, total: int | None) -> Iterator[Advance]:
    """Gives a function to call with how much is done. The bar is wiped at the end, so say nothing meanwhile."""
    if listener := LISTENER.get():
        yield lambda done: listener.advance(what, done, total)
        return listener.advance("", 0, None)
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, redirect_stdout=False, redirect_stderr=False) as bar:
        task = bar.add_task(what, total=total)
        yield lambda done: bar.update(task, completed=done)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}")


@contextmanager
def step(what: str, total: int) -> Iterator[Advance]:
    """A bar on a terminal. Elsewhere, as in a scheduler's log, a line as it begins and every ten seconds."""
    if sys.stderr.isatty():
        with progress(what, total) as advance:
            yield advance
        return
    said_at = time.monotonic()

    def tell(done: int) -> None:
        nonlocal said_at
        if time.monotonic() > said_at + 10:
            said_at = time.monotonic()
            say(f"{what}: {min(100 * done // max(total, 1), 99)}%")

    say(what)
    yield tell
