"""The tollsplit command: it finds each subcommand, and turns faults into one line and an exit status."""

import os
import sys
from importlib import import_module
from typing import Any

import click

from models.values.errors import ConfigError, NewerFormat

from .console.terminal import say

FAILED, BAD_USAGE, SOME_REJECTED, INTERRUPTED = 1, 2, 3, 130

# Each is `command` in the module of its name, imported only when it is used. So the help has its first line here.
COMMANDS = {
    "init": "Write a commented configuration and a carriers' sheet to start from.",
    "worker": "Rate CDRs from Kafka, continuously.",
    "rate": "Rate files of CDRs, with no broker.",
    "publish": "Send files of CDRs or of factor events to Kafka.",
    "loads": "List the files of CDRs that were published, or undo one.",
    "factor": "Add, amend, withdraw and list PIU and PVU reports.",
    "close": "Close a bill period, after showing what to check first.",
    "reopen": "Return a closed bill period to running.",
    "preview": "Show what a draft configuration or draft factors would do to the bills.",
    "tail": "Watch the billing, decisions or rejects topic.",
    "check": "Check a configuration, and show how files would be read.",
    "rejects": "Sum up the rejects that wait, and replay or dismiss them.",
    "statement": "Show a period's minutes and money by customer, state and jurisdiction.",
    "invoice": "Issue invoices and credit memos, list them, and show one as it was sent.",
    "usage": "Show calls and minutes by day, and what their numbers show.",
    "explain": "Work a customer's bill, or one split, step by step in plain words.",
    "credits": "Show what a quarter's closed periods owe now, less what they were billed.",
    "study": "Derive a PVU or a PIU by a method that the tariffs name.",
    "audit": "Find factors, call detail and days that look wrong, largest stake first.",
    "serve": "Serve a page of live totals and explanations, and with --users the whole month's work.",
    "users": "Add, remove and list those who may log in to the page.",
    "status": "Show the workers, their lag and the newest bill.",
    "resend": "Emit each split's last revision again, to repair the billing topic.",
    "backup": "Copy all that a prefix holds to a new folder, while workers run.",
    "restore": "Fill a prefix that holds no records from a backup.",
    "schema": "Print the JSON Schema of a message.",
    "demo": "Start Kafka and a worker, and rate a made-up month.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"{__package__}.commands.{cmd_name}").command if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            ctx.exit(INTERRUPTED)
        except BrokenPipeError:
            # Python would complain again as it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(FAILED)
        except Exception as error:
            if (status := exit_status(error)) is None:
                raise
            named = isinstance(error, OSError) and error.filename
            say(
                f"Error: {error.filename}: {error.strerror}."
                if isinstance(error, OSError) and named
                else f"Error: {error}"
            )
            for other in getattr(error, "others", ()):
                say(f"Error: {other}")
            ctx.exit(status)


def exit_status(error: BaseException) -> int | None:
    """The exit status for a fault. None for a bug of ours, which keeps its traceback."""
    from streams.errors import BrokerError, FatalError, SetupError, StoreDamaged

    if isinstance(error, ConfigError | SetupError):
        return BAD_USAGE
    return FAILED if isinstance(error, BrokerError | FatalError | StoreDamaged | NewerFormat | OSError) else None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="tollsplit", prog_name="tollsplit")
def main() -> None:
    """Rates switched access minutes as interstate, VoIP or intrastate.

    \b
    Example:
      tollsplit rate --config config.toml --factors factors.jsonl cdrs.csv

    Exit status: 0 done; 1 failed; 2 bad usage or configuration; 3 done, but some records were rejected.
    """
