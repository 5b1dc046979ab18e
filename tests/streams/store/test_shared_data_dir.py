import pytest

from streams.errors import SetupError
from streams.store.data_folder import first_free_folder


def test_each_worker_gets_its_own_folder_and_a_replacement_gets_the_one_that_was_left(tmp_path):
    with first_free_folder(tmp_path / "new") as first:
        with first_free_folder(tmp_path / "new") as second, first_free_folder(tmp_path / "new") as third:
            assert [first.name, second.name, third.name] == ["worker-1", "worker-2", "worker-3"]
        with first_free_folder(tmp_path / "new") as replacement:
            assert replacement == second


def test_a_path_that_cannot_be_a_folder_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with (
        pytest.raises(SetupError, match="give a folder that this user can write"),
        first_free_folder(tmp_path / "file"),
    ):
        pass
