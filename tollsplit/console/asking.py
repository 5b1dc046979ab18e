"""The question before a command changes anything, and who is changing it."""

import functools
import getpass
import sys
from dataclasses import dataclass
from typing import Any

import click

from models.values import limits

from .options import Command, shared
from .terminal import printable, say


@dataclass(frozen=True)
class Asking:
    """How a command is to get its go-ahead."""

    by: str
    yes: bool = False
    dry_run: bool = False

    def agrees(self, question: str, content: object = None) -> bool:
        """False on a dry run. It asks only on a terminal, where a no ends the command with status 1.

        `content` is what would be sent. The page confirms in a later run, and so must check that it is the same.
        """
        sys.stdout.flush()
        if self.dry_run:
            say("This was a dry run: nothing was sent.")
        elif not self.yes and sys.stdin.isatty() and not click.confirm(printable(question), err=True):
            raise click.ClickException("Nothing was sent.")
        return not self.dry_run

    def goes_on(self, content: object) -> bool:
        """The same where a terminal isn't asked."""
        return True


def _login_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        # A container's user may have no name.
        return "unknown"


def asking_options(command: Command) -> Command:
    """Gives the command `asking`."""

    @click.option("-y", "--yes", is_flag=True, help="Don't ask. It asks only on a terminal.")
    @click.option("--dry-run", is_flag=True, help="Show what it would do, and send nothing.")
    @shared("--by", metavar="NAME", help="Who is doing this, for the record. By default your login name.")
    @functools.wraps(command)
    def with_asking(*, yes: bool, dry_run: bool, by: str | None, **given: Any) -> Any:
        name = printable((by or _login_name()).strip())[: limits.FIELD_CHARACTERS]
        return command(asking=Asking(name, yes, dry_run), **given)

    return with_asking
