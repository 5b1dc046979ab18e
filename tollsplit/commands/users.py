"""tollsplit users"""

import sys
from pathlib import Path

import click

from models.values.errors import quoted

from ..console.options import shared
from ..console.output import print_rows
from ..console.terminal import printable, say
from ..desk.arguments import output_option
from ..workbench.users import ROLES, Role, User, changing_users, read_users

_LONGEST_NAME, _LONGEST_PASSWORD, _SHORT_PASSWORD = 64, 1_000, 12

_users_option = shared(
    "--users", "path", type=click.Path(dir_okay=False, path_type=Path), required=True, help="The file of users."
)


@click.group("users")
def command() -> None:
    """Add, remove and list those who may log in to the page.

    A page that is running sees each change at once.

    \b
    Example:
      tollsplit users add ann --role clerk --users users.json
    """


@command.command("add")
@click.argument("name")
@click.option(
    "--role",
    type=click.Choice(ROLES, case_sensitive=False),
    default="viewer",
    show_default=True,
    help="A clerk may act.",
)
@click.option("--replace", is_flag=True, help="Give a user who is there a new password and role.")
@_users_option
def add(name: str, role: Role, replace: bool, path: Path) -> None:
    """Add a user. The password comes from a prompt, or is the first line of standard input.

    \b
    Example:
      tollsplit users add ann --role clerk --users users.json < ann.password
    """
    if not (name.isprintable() and name == name.strip() and 0 < len(name) <= _LONGEST_NAME):
        mend = f"give 1 to {_LONGEST_NAME} printable characters, with no space at either end"
        raise click.BadParameter(printable(f"{quoted(name)} can't be typed at a login; {mend}."), param_hint="NAME")
    user = User.with_password(role, _password())
    with changing_users(path) as users:
        if name in users and not replace:
            raise click.UsageError(f"{name} is a user already; --replace sets a new password and role.")
        users[name] = user
    say(f"{name} may log in as a {role}.")


@command.command("remove")
@click.argument("name")
@_users_option
def remove(name: str, path: Path) -> None:
    """Remove a user, whose sessions end at once.

    \b
    Example:
      tollsplit users remove ann --users users.json
    """
    with changing_users(path) as users:
        if users.pop(name, None) is None:
            raise click.UsageError(printable(f"{path} has no user {quoted(name)}; tollsplit users list shows them."))
    say(f"Removed {name}.")


@command.command("list")
@click.argument("name", required=False)
@_users_option
@output_option()
def list_command(name: str | None, path: Path, output: str) -> None:
    """List the users and their roles, or only the one that is named.

    \b
    Example:
      tollsplit users list --users users.json
    """
    found = sorted((each, user.role) for each, user in read_users(path).items() if name in (None, each))
    print_rows(output, ("name", "role"), found)


def _password() -> str:
    if sys.stdin.isatty():
        password = str(click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
    else:
        password = sys.stdin.buffer.readline().decode("utf-8-sig", "replace").rstrip("\r\n")
    if not (
        password.strip() and len(password) <= _LONGEST_PASSWORD and password.isprintable() and "\ufffd" not in password
    ):
        raise click.UsageError(f"Give a password of 1 to {_LONGEST_PASSWORD:,} printable characters, in UTF-8.")
    if len(password) < _SHORT_PASSWORD:
        say(f"Warning: a password of under {_SHORT_PASSWORD} characters is easy to guess.")
    return password
