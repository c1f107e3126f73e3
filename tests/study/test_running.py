"""Whole studies, with real worker processes."""

import json
import os
import shutil
import subprocess
import sys
import time
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd
import psutil
import pytest

import ecgspca
from ecgspca.report.study import write_study_report
from ecgspca.study import run_study

HOSTILE = ("<img src=x onerror=alert(1)>", "$x^$", "=1+1")
RECORDS = [
    {"id": f"00{n}", "source": f"example:simulated-case-{n}", "group": group, "age": 50 + n}
    for n, group in enumerate(HOSTILE * 2, start=1)
]
CONFIG = {
    "name": "<script>alert(1)</script>",
    "record_reports": False,
    "measures": ["variability_t", "pc_1_sd", "cohort_1_sd"],
    "records": [*RECORDS, {"id": "=gone", "source": "absent.edf", "group": "=1+1"}],
    "settings": {"duration": 25, "n_components": 1},
}
TABLES = ("results.csv", "by_patient.csv", "comparisons.csv", "cohort_modes.csv")


class Elements(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return run_study(CONFIG, out=tmp_path_factory.mktemp("study"), jobs=1)


def tables(folder):
    return [(folder / name).read_bytes() for name in TABLES]


def test_a_bad_record_is_a_row_and_the_rest_finish(study):
    assert study.results["status"].tolist() == ["ok"] * 6 + ["failed"]
    assert study.n_failed == 1
    assert "absent.edf" in study.results["error"].iloc[-1]
    assert study.results["age"].tolist()[:2] == [51, 52]
    assert repr(study).endswith("7 records, 1 failed, 9 comparisons)")
    with pytest.raises(ecgspca.InputError, match=r"absent\.edf"):
        study["=gone"]


def test_a_row_holds_what_analyze_gives_for_that_record(study):
    alone = ecgspca.analyze("example:simulated-case-2", **CONFIG["settings"])
    row = study.results.set_index("id").loc["002"]
    for name, value in alone.measures().items():
        assert pd.isna(row[name]) if value is None else row[name] == pytest.approx(value), name
    np.testing.assert_allclose(study["002"].components, alone.components, atol=1e-9)


def test_users_text_stays_text(study):
    for html in ((study.folder / "report.html").read_text("utf-8"), study._repr_html_()):
        page = Elements(html)
        assert all(text in page.text for text in (*HOSTILE, CONFIG["name"]))
        assert not any(tag == "script" or "onerror" in given for tag, given in page.tags)
    for name, column in (("results", "group"), ("by_patient", "group"), ("comparisons", "b")):
        cells = set(pd.read_csv(study.folder / f"{name}.csv")[column])
        assert "'=1+1" in cells and "=1+1" not in cells
    figure = study.plot("variability_t")
    figure.draw_without_rendering()
    assert r"\$x^\$ (n = 2)" in [text.get_text() for text in figure.legends[0].get_texts()]
    assert study.results["group"].tolist()[:3] == list(HOSTILE)


def test_the_report_has_every_record_and_no_broken_link(study):
    page = Elements((study.folder / "report.html").read_text("utf-8"))
    links = [given["href"] for tag, given in page.tags if tag == "a"]
    assert links and all((study.folder / unquote(link)).is_file() for link in links)
    assert sum(given.get("class") == "card" for _, given in page.tags) == 6
    assert "For 9 of them there are too few patients" in page.text
    assert page.text.count("Failed records are missing") == 2
    assert "absent.edf" in page.text and study.methods in page.text


def test_a_study_opens_from_its_own_files_alone(study, tmp_path):
    for name in ("summary.json", "tables.json"):
        shutil.copy(study.folder / name, tmp_path)
    again = ecgspca.load(tmp_path)
    pd.testing.assert_frame_equal(again.results, study.results, check_exact=True)
    written = pd.read_csv(study.folder / "comparisons.csv", float_precision="round_trip")
    np.testing.assert_array_equal(again.comparisons["difference"], written["difference"])


def test_an_unchanged_rerun_writes_nothing_new(study):
    def times():
        files = [*study.folder.glob("*.*"), *study.folder.glob("records/*/*")]
        return {file: file.stat().st_mtime_ns for file in files if file.is_file()}

    before, seen = times(), []
    run_study(CONFIG, out=study.folder, progress=lambda *call: seen.append(call))
    assert seen == [("Records", 6, 7), ("Records", 7, 7)]
    assert times() == before


def test_a_script_without_a_main_guard_resumes_after_a_kill_with_the_same_results(
    study, tmp_path, no_page
):
    out, script = tmp_path / "out", tmp_path / "script.py"
    script.write_text(
        f"import ecgspca\nprint('started', flush=True)\n"
        f"ecgspca.run_study({CONFIG!r}, out={str(out)!r}, jobs=1,\n"
        "    progress=lambda stage, done, total: print(done, flush=True) or done < 2 or input())\n",
        "utf-8",
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, script], text=True, **pipes) as process:
        try:
            assert [process.stdout.readline().strip() for _ in range(4)] == ["started", *"012"]
            with pytest.raises(ecgspca.InputError, match="Another run"):
                run_study(CONFIG, out=out)
            workers = psutil.Process(process.pid).children(recursive=True)
        finally:
            process.kill()
    deadline = time.monotonic() + 30
    while any(map(is_running, workers)):
        assert time.monotonic() < deadline, "a worker outlived its study"
        time.sleep(0.1)
    first = (out / "records" / "001" / "arrays.npz").stat().st_mtime_ns
    run_study(CONFIG, out=out, jobs=2)
    assert (out / "records" / "001" / "arrays.npz").stat().st_mtime_ns == first
    assert tables(out) == tables(study.folder)
    assert not list(out.rglob(".ecgspca-new-*"))


def test_the_commands_forked_workers_give_the_same_results(study, tmp_path):
    config = shutil.copy(study.folder / "resolved_config.toml", tmp_path)
    command = [sys.executable, "-m", "ecgspca", "study", config, "--out", tmp_path / "out"]
    threads = {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run(command, capture_output=True, env=os.environ | threads, check=False)
    assert done.returncode == 1 and b"Traceback" not in done.stderr
    assert tables(tmp_path / "out") == tables(study.folder)


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_cluster_gives_the_same_results_from_rows_alone_though_a_worker_is_killed(
    study, cluster, tmp_path, no_page
):
    killed = []
    with cluster(1) as own:
        worker = psutil.Process(own.workers[0].pid)

        def kill_part_way(stage, done, total):
            if (stage, done) == ("Records", 2):
                worker.kill()
                killed.append(len(list(tmp_path.glob("out/.ecgspca-study/records/*.npz"))))

        run_study(
            CONFIG | {"record_results": False},
            out=tmp_path / "out",
            scheduler=own.scheduler_address,
            progress=kill_part_way,
        )
    assert 2 <= killed[0] < len(RECORDS)
    assert tables(tmp_path / "out")[1:] == tables(study.folder)[1:]


def test_a_study_of_format_version_1_opens_and_is_drawn(tmp_path):
    study = ecgspca.load(Path(__file__).parent / "format-1")
    assert study.results["id"].tolist()[0] == "007"
    assert study.comparisons["n_a"].tolist() == [2]
    assert study.cohort_modes.components.shape == (1, 32)
    assert study.models.empty and study.cohort_modes.agreement is None
    write_study_report(study, tmp_path)
    text = Elements((tmp_path / "report.html").read_text("utf-8")).text
    assert study.comparisons["note"][0] in text and study.methods in text
    assert "in proportion to the variance" in text and "primary" not in text.lower()
    assert (tmp_path / "figures" / "groups.png").is_file()


def test_a_study_of_format_version_2_opens_and_is_drawn(tmp_path):
    study = ecgspca.load(Path(__file__).parent / "format-2")
    summary = json.loads((study.folder / "summary.json").read_bytes())
    assert study.results["id"].tolist()[0] == "007" and study.n_excluded == 1
    assert study.models["term"].tolist() == ["case", "age"] and study.covariates == ("age",)
    assert study.cohort_modes.agreement == pytest.approx(summary["cohort_mode_agreement"])
    assert "excluded" in {note.kind for note in study.notes[0]}
    assert study.group_curves["n"].unique().tolist() == [4, 3]
    write_study_report(study, tmp_path)
    assert study.notes[0][0] in Elements((tmp_path / "report.html").read_text("utf-8")).text


def test_a_study_of_format_version_3_opens():
    study = ecgspca.load(Path(__file__).parent / "format-3")
    assert study.results["shape_breathing"][1] == pytest.approx(0.004167, abs=1e-6)
    assert (study.comparisons["n_a"] == 3).all() and "median_high_a" in study.comparisons


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("summary.json", {"kind": "study", "format_version": 99}, "upgrade ecgspca"),
        ("tables.json", {}, "damaged or incomplete"),
    ],
)
def test_a_later_or_damaged_study_gets_a_message(tmp_path, name, content, expected):
    folder = shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "study")
    (folder / name).write_text(json.dumps(content), "utf-8")
    with pytest.raises(ecgspca.InputError, match=expected):
        ecgspca.load(folder)
