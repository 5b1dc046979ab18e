"""A program written against the release still finds its modules, names and parameters."""

import inspect
import subprocess
import sys
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

RELEASED = {
    module: names
    for module, *names in map(str.split, Path(__file__).with_name("released_names.txt").read_text().splitlines())
}

# The only exceptions, which the CHANGELOG lists too.
GONE = {"Fetches", "Tenure.perform", "LedgerStage.commit", "CdrStage.meter", "FactorStage.meter", "Run.heading"}
RENAMED_PARAMETERS = {"volume": "account_period"}


@pytest.mark.parametrize("module", RELEASED)
def test_each_released_name_is_there_and_takes_its_parameters(module):
    imported = import_module(module)
    for entry in RELEASED[module]:
        name, _, listed = entry.rstrip(")").partition("(")
        if name in GONE:
            continue
        found = reduce(getattr, name.split("."), imported)
        if listed:
            parameters = [each for each in inspect.signature(found).parameters if each not in ("self", "cls")]
            expected = [RENAMED_PARAMETERS.get(each, each) for each in listed.split(",")]
            assert parameters[: len(expected)] == expected, name


@pytest.mark.parametrize("module", ["models.config", "models.ledger", "streams.worker", "tollsplit.rating"])
def test_a_released_path_can_be_a_programs_first_import(module):
    name = RELEASED[module][0].partition("(")[0]
    subprocess.run([sys.executable, "-c", f"from {module} import {name}"], check=True)


def test_a_released_path_gives_the_same_module_as_todays():
    assert import_module("models.windows") is import_module("models.rating.windows")


def test_a_star_import_from_a_module_that_became_a_package_has_its_names():
    found = {}
    exec("from models.ledger import *", found)
    assert found["Ledger"] is import_module("models.ledger.ledger").Ledger
