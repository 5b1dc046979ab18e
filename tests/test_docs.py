"""What the manual shows is what the product does."""

import json
import re
from datetime import UTC, datetime
from pathlib import Path

import pytest
from click.testing import CliRunner

from models.tariff.config_file import parse_config
from tests.support.records import rate
from tests.tollsplit.desk.test_docs import sessions, shell
from tollsplit.cli import COMMANDS, main
from tollsplit.readers import CDRS, ReadOptions, open_file

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_readmes_output(monkeypatch):
    monkeypatch.chdir(ROOT)
    ((command, shown),) = sessions("../README.md")
    assert shell(command) == shown


def test_the_billing_message_is_that_of_the_cdr_and_the_factor_above_it():
    cdr, factor, _, split, _ = map(json.loads, blocks("messages.md", "json"))
    assert rate([cdr], [factor], (ROOT / "examples" / "config.toml").read_text()).splits == [split]


def test_the_configurations_pieces_make_a_whole():
    config = parse_config("\n".join(blocks("configuration.md", "toml")).encode())
    assert (len(config.states["NY"].rates), config.bill_day("0222")) == (1, 16)


def test_each_fault_names_a_test_that_exists():
    named = set(re.findall(r"`(test_\w+)`", (ROOT / "docs" / "guarantees.md").read_text()))
    source = "".join(file.read_text() for file in (ROOT / "tests").rglob("test_*.py"))
    assert named
    assert named <= set(re.findall(r"def (test_\w+)", source))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("command", COMMANDS)
def test_each_commands_help_has_an_example(command):
    shown = CliRunner().invoke(main, [command, "--help"]).output
    assert re.search(f"Examples?:\n.*tollsplit {command}", shown)


def test_the_trunk_tables_tell_whose_call_it_is():
    tables, _ = blocks("trunks.md", "toml")
    tariff = "\n".join(blocks("configuration.md", "toml")[:2])
    [split] = rate(list(map(json.loads, blocks("trunks.md", "json"))), [], f"{tariff}\n{tables}").splits
    [line] = split["lines"]
    assert (split["customer"], split["end_office"]) == ("0288", "ALBYNYSSDS0")
    assert (line["direction"], line["route"]) == ("terminating", "tandem")


def test_the_layout_reads_its_example(tmp_path):
    (tmp_path / "softswitch.toml").write_text(blocks("layouts.md", "toml")[0])
    (tmp_path / "calls").write_text(blocks("layouts.md", "text")[0])
    with open_file(str(tmp_path / "calls"), CDRS, ReadOptions(format=str(tmp_path / "softswitch.toml"))) as file:
        [call] = [json.loads(text) for records in file.records() for text in records.texts]
    assert (call["seconds"], call["trunk_in"], call["direction"]) == ("63.4", "1101", "terminating")
    assert datetime.fromisoformat(call["start"]) == datetime(2026, 3, 4, 15, 4, 5, tzinfo=UTC)
