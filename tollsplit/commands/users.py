"""tollsplit users"""

import sys
from collections.abc import Callable
from pathlib import Path

import click

from models.values.errors import quoted

from ..console.options import Command, shared
from ..console.output import print_rows
from ..console.terminal import printable, say
from ..desk.arguments import output_option
from ..workbench.users import ROLES, Role, User, changing_users, read_users

_LONGEST_NAME, _LONGEST_PASSWORD, _SHORT_PASSWORD = 64, 1_000, 12

_users_option = shared(
    "--users", "path", type=click.Path(dir_okay=False, path_type=Path), required=True, help="The file of users."
)


def _role_option(about: str) -> Callable[[Command], Command]:
    return click.option("--role", type=click.Choice(ROLES, case_sensitive=False), help=about)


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
@_role_option("A clerk may act. A new user is by default a viewer.")
@click.option("--replace", is_flag=True, help="Give a user who is there a new password, and any --role.")
@_users_option
def add(name: str, role: Role | None, replace: bool, path: Path) -> None:
    """Add a user. The password comes from a prompt, or is the first line of standard input.

    \b
    Example:
      tollsplit users add ann --role clerk --users users.json < ann.password
    """
    if not (name.isprintable() and name == name.strip() and 0 < len(name) <= _LONGEST_NAME):
        mend = f"give 1 to {_LONGEST_NAME} printable characters, with no space at either end"
        raise click.BadParameter(printable(f"{quoted(name)} can't be typed at a login; {mend}."), param_hint="NAME")
    password = _password()
    with changing_users(path) as users:
        if name in users and not replace:
            raise click.UsageError(f"{name} is a user already; --replace sets a new password.")
        role = role or (users[name].role if name in users else "viewer")
        users[name] = User.with_password(role, password)
    say(f"{name} may log in as a {role}.")


@command.command("remove")
@click.argument("name")
@_role_option("Only if the user has this role.")
@_users_option
def remove(name: str, role: Role | None, path: Path) -> None:
    """Remove a user, whose sessions end at once.

    \b
    Example:
      tollsplit users remove ann --users users.json
    """
    with changing_users(path) as users:
        if (user := users.pop(name, None)) is None or role not in (None, user.role):
            raise click.UsageError(
                printable(f"{path} has no {role or 'user'} {quoted(name)}; tollsplit users list shows them.")
            )
    say(f"Removed {name}.")


@command.command("list")
@click.argument("name", required=False)
@_role_option("Only those of this role.")
@_users_option
@output_option()
def list_command(name: str | None, role: Role | None, path: Path, output: str) -> None:
    """List the users and their roles, or only the one that is named.

    \b
    Example:
      tollsplit users list --users users.json
    """
    everyone = sorted((each, user.role) for each, user in read_users(path).items())
    found = [row for row in everyone if name in (None, row[0]) and role in (None, row[1])]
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
