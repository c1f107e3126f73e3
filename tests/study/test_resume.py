"""What a rerun does again, and what a run leaves alone."""

import os
import shutil

import numpy as np
import pytest
from scipy.io import savemat

import ecgspca
from ecgspca import InputError, _version
from ecgspca.storage.folders import staged_folder
from ecgspca.storage.study import record_name
from ecgspca.study import check_study, run_study

pytestmark = pytest.mark.usefixtures("no_page")
SIGNAL = ecgspca.read("example:simulated-t-wave", duration=20)


@pytest.fixture
def config(tmp_path):
    for name in "ab":
        np.save(tmp_path / f"{name}.npy", SIGNAL.signal)
    return {
        "record_reports": False,
        "source_root": tmp_path,
        "records": [{"source": "a.npy"}, {"source": "b.npy"}],
        "settings": {"fs": SIGNAL.fs, "unit": "mV", "n_points": 128, "r_position": 40},
    }


@pytest.fixture
def rerun(config, in_process, tmp_path):
    """Run the study once, and return a function that runs it again and says what was redone."""

    def run():
        in_process.clear()
        run.result = run_study(config, out=tmp_path / "out")
        return sorted(in_process)

    assert run() == ["a", "b"]
    return run


def test_new_content_is_seen_even_at_the_same_size_and_time(rerun, tmp_path):
    file, before = tmp_path / "a.npy", rerun.result.results["total_variability"]
    status = file.stat()
    np.save(file, 2 * SIGNAL.signal)
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    (tmp_path / "b.npy").touch()
    assert rerun() == ["a"]
    np.testing.assert_allclose(rerun.result.results["total_variability"] / before, [2, 1], 1e-3)


def test_a_setting_redoes_its_own_records_and_a_label_none(rerun, config):
    config["records"][1]["duration"] = 15
    assert rerun() == ["b"]
    config["records"][0] |= {"group": "x", "age": 70, "status": "alive"}
    config["settings"]["n_components"] = 3
    assert rerun() == []
    row = rerun.result.results.iloc[0]
    assert row[["group", "age", "status", "input_status"]].tolist() == ["x", 70, "ok", "alive"]


def test_a_new_version_redoes_all(rerun, monkeypatch):
    monkeypatch.setattr(_version, "__version__", "99")
    assert rerun() == ["a", "b"]


def test_changed_annotations_redo_their_record(rerun, config, tmp_path):
    marks, beats = tmp_path / "marks.csv", rerun.result["a"].beats.table[["time_s"]]
    config["records"][0]["annotations"] = marks
    for count in (20, 15):
        beats[:count].to_csv(marks, index=False)
        assert rerun() == ["a"]
        assert rerun.result.results["n_detected"][0] == count


def test_edited_corrections_redo_their_record(rerun, config, tmp_path):
    file, table = tmp_path / "corrections.csv", rerun.result["a"].beats.table
    times = table.loc[table["used"], "time_s"]
    config["records"][0]["corrections"] = file
    for count in (1, 2):
        times[:count].to_frame().assign(action="exclude").to_csv(file, index=False)
        assert rerun() == ["a"]
        assert rerun.result.results["n_used"].tolist() == [len(times) - count, len(times)]
    assert rerun() == []
    assert (
        "2 beats excluded" in rerun.result.methods and "concerned 1 record." in rerun.result.methods
    )
    file.unlink()
    rerun()
    assert "corrections.csv" in rerun.result.results["error"][0]


def test_a_folder_of_corrections_gives_each_record_the_table_of_its_id(rerun, config, tmp_path):
    folder, table = tmp_path / "corrections", rerun.result["a"].beats.table
    rows = table.loc[table["used"], ["time_s"]].assign(action="exclude")
    folder.mkdir()
    config["settings"]["corrections"] = folder
    assert rerun() == []
    assert "by hand" not in rerun.result.methods
    for name in ("B.CSV", "a (1).csv", "~$b.xlsx"):
        rows[:1].to_csv(folder / name, index=False)
    assert rerun() == ["b"]
    assert rerun.result.warnings[0].endswith("were not applied: a (1).csv.")
    rows[:2].to_csv(folder / "B.CSV", index=False)
    assert rerun() == ["b"]
    assert rerun.result.results["n_used"].tolist() == [len(rows), len(rows) - 2]
    rows.to_csv(folder / "b.tsv", index=False)
    with pytest.raises(InputError, match=r"several tables .* 'b': B\.CSV and b\.tsv"):
        check_study(config)


def test_a_records_pages_can_tell_its_name_from_where_they_are_drawn(
    config, in_process, tmp_path, monkeypatch
):
    names = []
    monkeypatch.setattr(
        "ecgspca.report.pages.write_pages", lambda _, folder: names.append(record_name(folder))
    )
    run_study(config | {"record_reports": True}, out=tmp_path / "out")
    assert sorted(names) == ["a", "b"]
    assert record_name(tmp_path / "records" / "a") is None


def test_a_sidecar_that_appears_or_goes_redoes_its_record(config, in_process, tmp_path):
    def units():
        in_process.clear()
        return run_study(config, out=tmp_path / "out").results["unit"].tolist()

    for name in "ab":
        savemat(tmp_path / f"{name}.mat", {"val": np.rint([200 * SIGNAL.signal]).astype("i2")})
    config |= {"records": ["a.mat", "b.mat"], "settings": {"fs": SIGNAL.fs}}
    counts = units()[0]
    (tmp_path / "a.info").write_text(
        f"Sampling frequency: {SIGNAL.fs} Hz\nRow\tSignal\tGain\tBase\tUnits\n1\tII\t200\t0\tmV\n",
        "ascii",
    )
    assert counts != "mV" and units() == ["mV", counts] and in_process == ["a"]
    (tmp_path / "a.info").unlink()
    assert units() == [counts, counts] and in_process == ["a"]


def test_pages_that_are_drawn_later_stay_and_redo_nothing(rerun, tmp_path):
    with staged_folder(tmp_path / "out" / "records" / "a", adding=True) as stage:
        (stage / "report.html").touch()
    assert rerun() == []
    assert (tmp_path / "out" / "records" / "a" / "report.html").is_file()


def test_a_damaged_or_missing_file_is_written_again(rerun, tmp_path):
    out = tmp_path / "out"
    expected = (out / "results.csv").read_bytes()
    os.truncate(out / "records" / "a" / "arrays.npz", 100)
    assert rerun() == ["a"]
    shutil.rmtree(out / "records" / "b")
    assert rerun() == ["b"]
    (out / ".ecgspca-study" / "records" / "a.npz").unlink()
    assert rerun() == ["a"]
    (out / "results.csv").unlink()
    assert rerun() == []
    assert (out / "results.csv").read_bytes() == expected


def test_a_result_whose_stamp_was_never_written_is_not_done(rerun, config, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    before = rerun.result.results["n_used"].tolist()
    config["records"][0]["duration"] = 12
    with monkeypatch.context() as patch:
        patch.setattr("ecgspca.study.worker.record_curves", interrupt)
        with pytest.raises(KeyboardInterrupt):
            rerun()
    del config["records"][0]["duration"]
    assert rerun() == ["a"]
    assert [rerun.result[name].beats.n_used for name in "ab"] == before


def test_a_failed_record_is_tried_again(rerun, tmp_path):
    (tmp_path / "a.npy").unlink()
    rerun()
    assert rerun.result.results["status"].tolist() == ["failed", "ok"]
    np.save(tmp_path / "a.npy", -SIGNAL.signal)
    assert rerun() == ["a"]
    assert rerun.result.n_failed == 0


def test_files_of_the_user_and_of_dropped_records_stay(rerun, config, tmp_path):
    mine = [tmp_path / "out" / "notes.txt", tmp_path / "out" / "records" / "a" / "notes.txt"]
    for file in mine:
        file.write_text("mine", "utf-8")
    config["records"] = [{"source": "a.npy", "start": 1}]
    assert rerun() == ["a"]
    assert [file.read_text("utf-8") for file in mine] == ["mine", "mine"]
    assert ecgspca.load(tmp_path / "out" / "records" / "b").beats.n_used > 0


@pytest.mark.parametrize("change", [{"name": "Other"}, {"records": ["example:simulated-qrs"]}])
def test_another_study_is_refused_the_folder(rerun, config, tmp_path, change):
    before = (tmp_path / "out" / "tables.json").read_bytes()
    with pytest.raises(InputError, match="holds another study"):
        run_study(config | change, out=tmp_path / "out")
    assert (tmp_path / "out" / "tables.json").read_bytes() == before


def test_a_folder_with_another_result_or_the_users_table_is_refused(config, in_process, tmp_path):
    analysis = ecgspca.analyze(SIGNAL)
    analysis.save(tmp_path / "one", report=False)
    (tmp_path / "results.csv").write_text("mine", "utf-8")
    before = sorted(tmp_path.rglob("*"))
    for out, expected in (("one", "another result"), (".", "did not write"), ("a.npy", "a file")):
        with pytest.raises(InputError, match=expected):
            run_study(config, out=tmp_path / out)
    assert sorted(tmp_path.rglob("*")) == before

    analysis.save(tmp_path / "two" / "records" / "a", report=False)
    result = run_study(config, out=tmp_path / "two")
    assert "did not write" in result.results["error"][0]
    assert ecgspca.load(tmp_path / "two" / "records" / "a") == analysis


def test_a_pattern_does_not_take_the_studys_own_output_for_recordings(config, in_process, tmp_path):
    config["records"] = "**/*.np?"
    for _ in range(2):
        assert run_study(config, out=tmp_path / "out").results["id"].tolist() == ["a", "b"]
