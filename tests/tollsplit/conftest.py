from pathlib import Path

import pytest

from tests.support.desk import mixed_month
from tests.support.records import CONFIG


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("config.toml").write_text(CONFIG)


@pytest.fixture(scope="session")
def month(tmp_path_factory):
    return mixed_month(tmp_path_factory.mktemp("month"))
