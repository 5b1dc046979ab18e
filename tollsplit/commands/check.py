"""tollsplit check"""

import sys
from pathlib import Path

import click

from models.meter.look_alikes import LookAlikes
from models.tariff.config import Config
from models.tariff.config_file import load_config
from models.tariff.doubts import doubts
from models.values.wording import counted

from ..batch.file_check import print_reading
from ..cli import BAD_USAGE, SOME_REJECTED
from ..console.options import config_option
from ..console.output import print_lines, print_table
from ..console.terminal import warn
from ..readers import CDRS, FACTORS, FileError, ReadOptions, file_options, open_file
from ..readers.file_set import require_one_standard_input, stored_bytes

_KINDS = {"cdrs": CDRS, "factors": FACTORS}


@click.command("check")
@click.argument("files", metavar="[FILE]...", nargs=-1)
@config_option()
@click.option("--kind", type=click.Choice(list(_KINDS), case_sensitive=False), help="Else told from the field names.")
@click.option("--rows", type=click.IntRange(0, 1000), default=5, show_default=True, help="How many records to show.")
@file_options
def command(files: tuple[str, ...], config_file: Path, kind: str | None, rows: int, read_options: ReadOptions) -> None:
    """Check a configuration, and show how files would be read.

    Nothing is rated or sent. The exit status is 2 if a file can't be read, and 3 if records would be rejected.

    \b
    Example:
      tollsplit check --config config.toml cdrs.csv factors.xlsx
    """
    config = load_config(config_file)
    require_one_standard_input(files)
    _print_config(config)
    statuses, names = set(), LookAlikes(config)
    sys.stdout.flush()
    warn([*doubts(config), *names.take_warnings()])
    for path in files:
        print_lines([""])
        try:
            with open_file(path, _KINDS.get(kind or ""), read_options) as file:
                if print_reading(file, stored_bytes([path]), config, names, rows):
                    statuses.add(SOME_REJECTED)
        except FileError as error:
            sys.stdout.flush()
            error.show()
            statuses.add(BAD_USAGE)
        warn(names.take_warnings())
    sys.exit(min(statuses, default=0))


def _print_config(config: Config) -> None:
    parts = {"state": len(config.states), "end office": len(config.end_offices), "customer": len(config.bill_days)}
    parts |= {"trunk group": len(config.trunks.groups)} if config.trunks.groups else {}
    print_table(
        ("State", "Rules", "Time zone", "Rate rows", "Rates from", "Elements"),
        (
            (
                state,
                tariff.rules.name,
                tariff.zone.key,
                len(tariff.rates),
                str(min((rate.effective for rate in tariff.rates), default="")),
                ", ".join(sorted({rate.element for rate in tariff.rates})),
            )
            for state, tariff in sorted(config.states.items())
        ),
        title=f"{config.file} is valid: {', '.join(counted(count, noun) for noun, count in parts.items())}.",
    )
