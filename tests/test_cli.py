"""The command line."""

import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest

from ecgspca._util import parallel
from ecgspca.cli import main
from ecgspca.settings import Settings


@pytest.fixture
def record(simulated, write_record, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    signal = simulated.recording.signal[: 40 * 360]
    write_record(tmp_path, {"MLII": signal, "V5": 0.5 * signal})
    return "record"


def summary(folder):
    return json.loads((folder / "summary.json").read_bytes())


def test_the_demo_runs_in_an_ascii_locale(tmp_path):
    environment = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-m", "ecgspca", "demo"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr
    folder = tmp_path / "results/demo"
    names = {path.relative_to(folder).as_posix() for path in folder.rglob("*.*")}
    assert names >= {
        "report.html",
        "beats.csv",
        "components.csv",
        "arrays.npz",
        "figures/overlay.png",
        "figures/overlay.pdf",
        "figures/modes.pdf",
    }
    assert len((done.stdout + done.stderr).splitlines()) < 10
    assert "Planted" in (folder / "simulated/report.html").read_text("utf-8")
    assert summary(folder)["components"][0]["verdict"] != "artefact"
    assert "Moody" in summary(folder)["credit"]
    assert 80 < summary(folder)["n_used"] < 0.5 * summary(folder)["n_detected"]


def test_flags_override_the_config_and_take_either_spelling(record, tmp_path):
    (tmp_path / "my.toml").write_text("n_components = 4\nseed = 7\n", encoding="utf-8")
    flags = "--config my.toml --n_components 1 --refine false --lead v5 --no-report --out out"
    assert main(["analyze", record, *flags.split()]) == 0
    settings = summary(tmp_path / "out")["settings"]
    assert (settings["n_components"], settings["seed"], settings["refine"]) == (1, 7, False)
    assert summary(tmp_path / "out")["lead"] == "V5"
    assert not (tmp_path / "out/report.html").exists()


def test_without_out_each_run_gets_a_folder_and_the_lead_is_named(record, tmp_path, capsys):
    for _ in range(2):
        assert main(["analyze", record, "--no-report", "--duration", "10"]) == 0
    assert sorted(path.name for path in (tmp_path / "results").iterdir()) == ["record", "record-2"]
    printed = capsys.readouterr()
    assert "first ECG lead was used: MLII" in printed.out
    assert "fewer than 30" in printed.err


@pytest.mark.parametrize(
    ("flags", "kind"),
    [("--lead all", "leads"), ("--lead 0,V5", "leads"), ("--window 20", "windows")],
)
def test_leads_and_windows(record, tmp_path, flags, kind):
    assert main(["analyze", record, "--out", "out", "--no-report", *flags.split()]) == 0
    assert summary(tmp_path / "out")["kind"] == kind
    assert (tmp_path / f"out/{kind}.csv").is_file()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent", "absent"),
        ("record --lead V9", "MLII (0), V5 (1)"),
        ("record --start 100", "ends at 40 s"),
        ("record --duration 5", "at least 5"),
        ("record --n-components many", "n_components"),
        ("record --wavlet db4", "--wavelet"),
        ("record --config absent.toml", "absent.toml"),
        ("record --lead all --window 20", "one lead"),
        ("record --jobs 0", "jobs"),
        ("example:nothing", "mitdb-208"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(record, tmp_path, capsys, arguments, cause):
    before = set(tmp_path.iterdir())
    assert main(["analyze", *arguments.split(), "--out", "new/out"]) == 2
    assert cause in capsys.readouterr().err
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize("command", ["analyze", "info"])
@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        OSError(errno.ENOMEM, "Cannot allocate memory"),
        ImportError("libz.so: failed to map segment from shared object"),
    ],
)
def test_running_out_of_memory_gets_advice(record, monkeypatch, capsys, command, error):
    monkeypatch.setattr("ecgspca.io.open_source", Mock(side_effect=error))
    assert main([command, record]) == 2
    assert "Out of memory" in capsys.readouterr().err


def test_jobs_limits_the_processes(record, monkeypatch):
    forking = []
    monkeypatch.setattr("ecgspca._util.parallel.cores", lambda: 4)
    monkeypatch.setattr(
        "ecgspca.cli.commands._analyze", lambda *_, **__: forking.append(parallel._allowed)
    )
    for flags in (["--jobs", "1"], ["--jobs", "3"], []):
        assert main(["analyze", record, *flags]) == 0
    assert forking == ([1, 3, 4] if sys.platform == "linux" else [1, 1, 1])


def test_a_cut_off_signal_file_is_named(record, tmp_path, capsys):
    os.truncate(tmp_path / "record.dat", 20_000)
    assert main(["analyze", record]) == 2
    assert "record.dat" in capsys.readouterr().err


def test_info_lists_the_leads(record, capsys):
    assert main(["info", record]) == 0
    printed = capsys.readouterr().out
    assert "40 s" in printed
    assert printed.splitlines()[-1].split() == ["1", "V5", "360", "Hz", "mV", "yes"]


def test_every_setting_is_a_flag(capsys):
    assert main(["analyze", "--help"]) == 0
    printed = capsys.readouterr().out
    assert [
        name for name in Settings.model_fields if f"--{name.replace('_', '-')}" not in printed
    ] == []


@pytest.mark.parametrize(
    ("name", "pages"),
    [
        ("record", ["report.html", "review.html", "figures/overlay.pdf"]),
        ("windows", ["report.html", "figures/trends.pdf"]),
        ("leads", ["report.html", "leads/II/report.html", "leads/II/review.html"]),
        ("leads/leads/II", ["review.html"]),
        ("../study/format-1", ["report.html"]),
    ],
)
def test_report_draws_a_saved_result_and_changes_no_number(name, pages, tmp_path, not_a_number):
    for fixtures in ("format-1", "study/format-1"):
        shutil.copytree(Path(__file__).parent / fixtures, tmp_path / fixtures)
    folder = tmp_path / "format-1" / name
    before = {p: p.read_bytes() for p in tmp_path.rglob("*.*") if p.name != ".ecgspca-files"}
    assert main(["report", str(folder)]) == 0
    assert [page for page in pages if not (folder / page).is_file()] == []
    assert {path: path.read_bytes() for path in before} == before
    assert not_a_number((folder / "report.html").read_text("utf-8")) == []


@pytest.mark.parametrize("name", ["format-1/windows", "study/format-1"])
def test_report_with_out_draws_in_a_copy(name, tmp_path, monkeypatch, capsys):
    drawn, out = [], tmp_path / "new" / "copy"
    monkeypatch.setattr("ecgspca.report.pages.redraw", lambda folder, *_: drawn.append(folder))
    folder = Path(__file__).parent / name
    for _ in range(2):
        assert main(["report", str(folder), "--out", str(out)]) == 0
    assert drawn == [out, out]
    for file in filter(Path.is_file, folder.rglob("*")):
        assert (out / file.relative_to(folder)).read_bytes() == file.read_bytes()
    assert main(["report", str(folder.parents[1] / "format-1/record"), "--out", str(out)]) == 2
    assert "holds another result" in capsys.readouterr().err


def test_pages_that_were_drawn_later_belong_to_the_result(record, tmp_path, capsys):
    analyze = ["analyze", record, "--out", "out", "--no-report", "--duration", "12"]
    assert main(analyze) == 0
    assert main(["report", "out", "--start", "500"]) == 2
    assert not (tmp_path / "out/report.html").exists()
    assert main(["report", "out", "--start", "2", "--duration", "5"]) == 0
    assert main(analyze) == 0
    assert not (tmp_path / "out/review.html").exists()
    assert main(["report", "absent"]) == 2
    assert "no summary.json" in capsys.readouterr().err
