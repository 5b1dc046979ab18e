import ast
from pathlib import Path

import pytest

from models.moves import MOVES

ROOT = Path(__file__).parent.parent


def imports_of(package):
    for file in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.split(".")[0]


@pytest.mark.parametrize(
    ("package", "barred"),
    [
        ("models", {"streams", "tollsplit", "aiokafka", "faust", "asyncio", "socket", "time", "rocksdict"}),
        ("streams", {"tollsplit", "click", "rich"}),
    ],
)
def test_imports_point_one_way(package, barred):
    found = set(imports_of(package))
    assert found
    assert not found & barred


# Each imports only those before it.
MODEL_FOLDERS = ("values", "tariff", "records", "meter", "rating", "ledger", "study", "invoices")
STREAM_FOLDERS = ("kafka", "topics", "backup", "store", "worker")


@pytest.mark.parametrize(("package", "folders"), [("models", MODEL_FOLDERS), ("streams", STREAM_FOLDERS)])
def test_folders_are_small_and_import_only_those_before_them(package, folders):
    assert {file.parent.name for file in (ROOT / package).glob("*/__init__.py")} == set(folders)
    for at, folder in enumerate(folders):
        files = list((ROOT / package / folder).glob("*.py"))
        assert len(files) <= 16, folder
        for file in files:
            nodes = [node for node in ast.walk(ast.parse(file.read_text())) if isinstance(node, ast.ImportFrom)]
            siblings = {(node.module or "").split(".")[0] for node in nodes if node.level == 2}
            assert not siblings & set(folders[at + 1 :]), file


def test_our_own_code_uses_no_released_path():
    for file in [each for package in ("models", "streams", "tollsplit") for each in (ROOT / package).rglob("*.py")]:
        folder = file.relative_to(ROOT).parent.parts
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module:
                above = folder[: len(folder) - node.level + 1] if node.level else ()
                path = ".".join([*above, node.module])
                assert path not in MOVES or (ROOT / path.replace(".", "/")).is_dir(), file
