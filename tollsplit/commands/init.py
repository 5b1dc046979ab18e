"""tollsplit init"""

from importlib.resources import files
from pathlib import Path

import click

from ..console.terminal import printable, say

_NAMES = ("config.toml", "factors.csv")


@click.command("init")
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path), default=".")
def command(folder: Path) -> None:
    """Write a commented configuration and a carriers' sheet to start from.

    It writes config.toml and factors.csv in FOLDER, by default this one, and never over a file that is there.

    \b
    Example:
      tollsplit init billing
    """
    if taken := [folder / name for name in _NAMES if (folder / name).exists()]:
        raise click.UsageError(printable(f"{taken[0]} is there already; move it, or name another folder."))
    folder.mkdir(parents=True, exist_ok=True)
    for name in _NAMES:
        with (folder / name).open("xb") as file:
            file.write(files("tollsplit").joinpath("starter", name).read_bytes())
    config, sheet = (folder / name for name in _NAMES)
    say(f"Wrote {config} and {sheet}. Their rates and their one carrier are made up, so put in your own.")
    say(f"Then: tollsplit check --config {config} {sheet}")
