"""The commands in the desk's docs, and the output shown beneath them."""

import re
import shlex
import shutil
from pathlib import Path

from tests.support.desk import run

ROOT = Path(__file__).parents[3]


def sessions(page):
    for block in re.findall(r"```console\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL):
        for step in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
            yield step.split("\n", 1)


def shell(command):
    """Enough of one for the docs: pipes, one redirection, echo and cat."""
    command, _, file = command.partition(" > ")
    text = None
    for program, *arguments in map(shlex.split, command.split(" | ")):
        if program == "echo":
            text = " ".join(arguments) + "\n"
        elif program == "cat":
            text = Path(*arguments).read_text()
        else:
            assert program == "tollsplit"
            text = run(*arguments, input=text).stdout
    if file:
        Path(file).write_text(text)
    return "" if file else text


def matches(shown, text):
    """An ellipsis stands for anything."""
    return re.fullmatch(".*".join(map(re.escape, shown.replace("…\n", "…").split("…"))), text, re.DOTALL)


def test_a_months_end(rig, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples" / "month-end", tmp_path / "month-end"))
    monkeypatch.setenv("TOLLSPLIT_BROKER", rig.broker)
    monkeypatch.setenv("TOLLSPLIT_PREFIX", rig.topics.prefix)
    shutil.copy("config.toml", rig.config_file)
    rig.worker().wait_until_ready()
    for command, shown in sessions("month-end.md"):
        assert matches(shown, text := shell(command)), text
    assert Path("sent/000003-credit-memo-0288-2026-03.pdf").read_bytes().startswith(b"%PDF")
    assert "SHA-256" in Path("audit-piu.txt").read_text()


def test_the_mistakes_pages_example(rig, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples" / "month-end", tmp_path / "month-end"))
    monkeypatch.setenv("TOLLSPLIT_BROKER", rig.broker)
    monkeypatch.setenv("TOLLSPLIT_PREFIX", rig.topics.prefix)
    shutil.copy("config.toml", rig.config_file)
    rig.worker().wait_until_ready()
    shell("tollsplit publish factors factors.jsonl"), shell("tollsplit publish cdrs cdrs.csv --wait")
    steps = list(sessions("mistakes.md"))
    assert steps
    for command, shown in steps:
        assert matches(shown, text := shell(command)), text


def test_the_desks_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples" / "month-end", tmp_path / "month-end"))
    steps = list(sessions("desk.md"))
    assert steps
    for command, shown in steps:
        assert matches(shown, text := shell(command)), text
