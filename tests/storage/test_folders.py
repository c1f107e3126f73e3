import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgspca import InputError
from ecgspca._util.files import safe_name
from ecgspca.storage.folders import MANIFEST, restore_interrupted, staged_folder

OLD = {"summary.json": "old", "a.csv": "old", "figures/only-old.png": "old"}
NEW = {"summary.json": "new", "a.csv": "new", "pages/only-new.html": "new"}


def write(out, files):
    with staged_folder(out) as stage:
        for name, text in files.items():
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_text(text, encoding="utf-8")


def content(folder):
    files = (p for p in folder.rglob("*") if p.is_file() and p.name != MANIFEST)
    return {p.relative_to(folder).as_posix(): p.read_text(encoding="utf-8") for p in files}


def test_a_rerun_replaces_its_own_files_and_keeps_the_users(tmp_path):
    write(tmp_path / "out", OLD)
    (tmp_path / "out/figures/mine.txt").write_text("mine", encoding="utf-8")
    write(tmp_path / "out", NEW)
    assert content(tmp_path / "out") == NEW | {"figures/mine.txt": "mine"}
    assert [p.name for p in tmp_path.iterdir()] == ["out"]


def test_a_users_file_of_the_same_name_is_not_replaced(tmp_path):
    (tmp_path / "a.csv").write_text("mine", encoding="utf-8")
    with pytest.raises(InputError, match=r"a\.csv, which ecgspca did not write"):
        write(tmp_path, NEW)
    assert content(tmp_path) == {"a.csv": "mine"}


def test_a_failure_creates_no_folder(tmp_path):
    with pytest.raises(ZeroDivisionError), staged_folder(tmp_path / "deep/er/out") as stage:
        (stage / "half").write_text(str(1 / 0), encoding="utf-8")
    assert list(tmp_path.iterdir()) == []


def test_a_file_in_the_way_is_named(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match="is a file"):
        write(tmp_path / "out/sub", NEW)


def test_the_manifest_cannot_lead_out_of_the_folder(tmp_path):
    write(tmp_path / "out", OLD)
    (tmp_path / "mine.txt").write_text("mine", encoding="utf-8")
    with (tmp_path / "out" / MANIFEST).open("a", encoding="utf-8") as manifest:
        manifest.write(f"../mine.txt\n{tmp_path / 'mine.txt'}\n")
    write(tmp_path / "out", NEW)
    assert (tmp_path / "mine.txt").exists()


@pytest.mark.parametrize("moves", range(8))
def test_an_interrupt_at_any_move_leaves_the_earlier_result(tmp_path, monkeypatch, moves):
    write(tmp_path, OLD)
    calls = iter(range(100))

    def replace(source, destination):
        if next(calls) == moves:
            raise KeyboardInterrupt
        os.replace(source, destination)  # noqa: PTH105

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, NEW)
    assert content(tmp_path) == OLD


KILLED = """
import os, sys, pathlib
from ecgspca.storage.folders import staged_folder
calls = iter(range(100))
def replace(source, destination):
    if next(calls) == int(sys.argv[2]):
        os._exit(9)
    os.replace(source, destination)
pathlib.Path.replace = replace
with staged_folder(sys.argv[1]) as stage:
    for name in ("summary.json", "a.csv", "b.csv"):
        (stage / name).write_text("new")
"""


@pytest.mark.parametrize("moves", [1, 3, 5, 7])
def test_after_a_kill_no_mixture_opens_and_the_earlier_result_comes_back(tmp_path, moves):
    write(tmp_path, OLD)
    killed = subprocess.run([sys.executable, "-c", KILLED, str(tmp_path), str(moves)], check=False)
    assert killed.returncode == 9
    assert not (tmp_path / "summary.json").exists()
    restore_interrupted(tmp_path)
    assert {k: v for k, v in content(tmp_path).items() if not k.startswith(".")} == OLD


@pytest.mark.skipif(os.name != "posix", reason="Elsewhere such a folder goes only after a day.")
@pytest.mark.parametrize("name", [".", "new"])
def test_a_killed_runs_folder_is_removed_but_not_that_of_a_run_at_work(tmp_path, name):
    code = KILLED.partition("calls =")[0] + "with staged_folder(sys.argv[1]): os._exit(9)"
    far, old = (tmp_path / f".ecgspca-new-{text}" for text in ("elsewhere-99999999-a", "old"))
    with staged_folder(tmp_path / "other") as at_work:
        subprocess.run([sys.executable, "-c", code, str(tmp_path / name)], check=False)
        far.mkdir()
        old.mkdir()
        os.utime(old, (0, 0))
        assert len(list(tmp_path.glob(".ecgspca-new-*"))) == 4
        (tmp_path / name).mkdir(exist_ok=True)
        write(tmp_path / name, NEW)
        assert set(tmp_path.glob(".ecgspca-new-*")) == {at_work, far}


@given(st.text() | st.sampled_from(["..", "../x", "CON", "nul.txt", "C:\\x", "a/b", ".hidden"]))
def test_a_safe_name_is_one_visible_path_part(text):
    name = safe_name(text)
    assert name and not name.startswith(".") and not set(name) & set('/\\:*?"<>|\0')
    assert name.split(".")[0].upper() not in {"CON", "NUL"}
