import subprocess
import sys

import click
import pytest

from tollsplit.cli import COMMANDS, main


def test_the_help_loads_no_heavy_library():
    shown = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "tollsplit", "--help"], capture_output=True, text=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in shown.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"faust", "numpy", "aiokafka", "rich"}
    assert all(f"  {name} " in shown.stdout for name in COMMANDS)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_list_of_commands_has_each_ones_own_first_line(name):
    assert main.get_command(click.Context(main), name).help.splitlines()[0] == COMMANDS[name]
