import errno
import itertools
import os
import random
from pathlib import Path

import pytest

import jaxmort as jm
from jaxmort.runtime.csv_escaping import FORMULA_STARTS, escape, unescape
from jaxmort.runtime.files import Batch, atomic_write
from jaxmort.runtime.locks import sole_writer


def texts(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_a_failed_write_leaves_the_old_file_and_names_it(tmp_path):
    path = tmp_path / "file"
    path.write_text("old")
    with pytest.raises(OSError, match="Free some space") as caught, atomic_write(path) as file:
        file.write(b"new")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    assert caught.value.filename == str(path)
    assert texts(tmp_path) == {"file": "old"}


@pytest.mark.parametrize("error", [PermissionError(errno.EACCES, "Denied"), KeyboardInterrupt()])
def test_a_batch_that_fails_at_any_move_changes_nothing(tmp_path, monkeypatch, error):
    old = {"a": "old", "figures/b": "old", "outdated": "old", "mine": "mine"}
    (tmp_path / "figures").mkdir()
    for name, text in old.items():
        (tmp_path / name).write_text(text)

    def failing(move):
        def moved(source, target):
            visible = {text for name, text in texts(tmp_path).items() if name[0] != "."}
            assert not {"old", "new"} <= visible  # which a kill at this moment would leave
            if next(moves) == failing_move:
                raise error
            return move(source, target)

        return moved

    monkeypatch.setattr(Path, "rename", failing(Path.rename))
    monkeypatch.setattr(Path, "replace", failing(Path.replace))
    for failing_move in range(7):  # noqa: B007
        moves = itertools.count()
        assert texts(tmp_path) == old
        try:
            with Batch(tmp_path) as batch:
                for name in ("a", "figures/b", "c"):
                    with batch.file(name) as path:
                        path.write_text("new")
                batch.commit([tmp_path / "outdated"])
        except PermissionError as caught:
            assert ".partial" not in caught.filename and "Excel" in caught.strerror
        except KeyboardInterrupt:
            pass
    assert texts(tmp_path) == {"a": "new", "figures/b": "new", "c": "new", "mine": "mine"}


def test_a_folder_is_never_removed_to_make_room_for_a_file(tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a" / "mine").write_text("mine")
    with pytest.raises(IsADirectoryError), Batch(tmp_path) as batch:
        with batch.file("a") as path:
            path.write_text("new")
        batch.commit()
    assert texts(tmp_path) == {"a/mine": "mine"}


def test_a_lock_is_shared_only_when_lent_and_leaves_nothing(tmp_path):
    folder = tmp_path / "out"
    with sole_writer(folder), pytest.raises(jm.DataError, match="one writer"), sole_writer(folder):
        pass
    with sole_writer(folder, lend=True), sole_writer(folder):
        assert folder.is_dir()
    assert not folder.exists()


def test_every_label_is_safe_and_reads_back():
    choose = random.Random(0)
    for _ in range(2000):
        label = "".join(choose.choices("'' \t=+-@a5", k=choose.randrange(5)))
        assert unescape(escape(label)) == label
        assert not escape(label).lstrip().startswith(FORMULA_STARTS)
