"""The result folder."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ecgspca
from ecgspca import InputError
from ecgspca.storage import loading

SAVED = Path(__file__).parents[1] / "format-1"
FIXTURES = sorted(SAVED.parent.glob("format-*/*"))


@pytest.fixture(scope="module")
def folder(analysis, tmp_path_factory):
    return analysis.save(tmp_path_factory.mktemp("saved") / "out", report=False)


def test_a_loaded_analysis_is_equal_and_whole(analysis, folder):
    loaded = ecgspca.load(folder)
    assert loaded == analysis
    assert (
        loaded.summary() == analysis.summary() == json.loads((folder / "summary.json").read_bytes())
    )
    pd.testing.assert_frame_equal(loaded.beats.table, analysis.beats.table)
    assert_allclose(
        loaded.pca.transform(loaded.beats.matrix), analysis.pca.transform(analysis.beats.matrix)
    )


def test_other_settings_give_an_unequal_analysis(simulated, analysis):
    assert ecgspca.analyze(simulated.recording, refine=False) != analysis


def test_the_tables_hold_the_arrays(analysis, folder):
    beats, curves = pd.read_csv(folder / "beats.csv"), pd.read_csv(folder / "components.csv")
    assert [name for name in beats if not name.startswith("mode_")] == [
        "beat",
        "time_s",
        "onset_s",
        "rr_s",
        "used",
        "reason",
        "p_onset_s",
        "qrs_end_s",
        "t_end_s",
        "qt_ms",
        "score_1",
        "score_2",
        "score_3",
    ]
    assert_allclose(beats[beats["used"]].filter(like="score"), analysis.scores)
    assert_allclose(beats[beats["used"]].filter(like="mode_"), analysis.modes.scores, atol=1e-4)
    modes = pd.read_csv(folder / "modes.csv")
    assert_allclose(modes.iloc[:, 2:].T, [analysis.modes.mean, *analysis.modes.curves])
    assert beats[~beats["used"]]["score_1"].isna().all()
    assert list(curves) == ["position", "time_ms", "mean", "pc_1", "pc_2", "pc_3"]
    assert_allclose(curves.filter(like="pc").T, analysis.components)
    with np.load(folder / "arrays.npz", allow_pickle=False) as arrays:
        assert_allclose(arrays["beats.matrix"], analysis.beats.matrix)


def test_a_failed_report_leaves_the_earlier_result(analysis, folder, tmp_path, monkeypatch):
    out = shutil.copytree(folder, tmp_path / "out")
    (out / "notes.txt").write_text("mine", encoding="utf-8")
    before = {path: path.read_bytes() for path in out.iterdir()}
    monkeypatch.setattr("ecgspca.report.pages.write_report", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        analysis.save(out)
    assert {path: path.read_bytes() for path in out.iterdir()} == before


def test_another_sources_result_is_replaced_only_on_request(folder, tmp_path):
    out = shutil.copytree(folder, tmp_path / "out")
    other = ecgspca.analyze("example:simulated-qrs", duration=15)
    with pytest.raises(InputError, match="overwrite"):
        other.save(out, report=False)
    assert ecgspca.load(other.save(out, report=False, overwrite=True)) == other


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("arrays.npz", b"PK\x03\x04", "damaged"),
        ("summary.json", b"{", "damaged"),
        ("summary.json", b'{"kind": "record", "format_version": 99}', "later ecgspca"),
    ],
)
def test_a_damaged_or_later_result_is_refused(folder, tmp_path, name, content, message):
    out = shutil.copytree(folder, tmp_path / "out")
    (out / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        ecgspca.load(out)


def test_a_later_result_says_to_upgrade_whatever_else_has_changed(folder, tmp_path):
    out = shutil.copytree(folder, tmp_path / "out")
    (out / "summary.json").write_text('{"format_version": 99}', encoding="utf-8")
    with pytest.raises(InputError, match="upgrade"):
        ecgspca.load(out)


@pytest.mark.parametrize(("version", "message"), [("0.10.0", "upgrade"), ("0.1.0", "damaged")])
def test_an_unknown_setting_is_a_later_versions_or_damage(tmp_path, version, message):
    out = shutil.copytree(SAVED / "leads", tmp_path / "out")
    summary = json.loads((out / "summary.json").read_bytes())
    summary["settings"]["posture"] = "supine"
    summary["versions"]["ecgspca"] = version
    (out / "summary.json").write_text(json.dumps(summary), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        ecgspca.load(out)


def test_the_array_behind_a_format_1_folder_is_known_by_its_samples(tmp_path):
    out = shutil.copytree(SAVED / "record", tmp_path / "out")
    saved = ecgspca.load(out).beats.recording

    def save(signal):
        recording = ecgspca.Recording(signal, saved.fs, source=saved.source)
        return ecgspca.analyze(recording, start=3, duration=15).save(out, report=False)

    with pytest.raises(InputError, match="overwrite"):
        save(1.01 * saved.signal)
    assert ecgspca.load(save(saved.signal)).beats.recording.start == 3


def test_a_folders_owner_is_known_by_content(simulated, write_record, tmp_path, monkeypatch):
    signal = simulated.recording.signal[: 15 * 360]
    monkeypatch.chdir(tmp_path)

    def save(source, out, **settings):
        return ecgspca.analyze(source, **settings).save(out, report=False)

    save(signal, "array", fs=360)
    save(signal.copy(), "array", fs=360, duration=12)
    with pytest.raises(InputError, match="overwrite"):
        save(1.01 * signal, "array", fs=360)
    path = write_record(tmp_path, {"I": signal, "II": 0.5 * signal})
    save("record", "file")
    assert ecgspca.load(save(path, "file", lead="II")).beats.recording.lead == "II"
    write_record(tmp_path, {"I": 2 * signal})
    with pytest.raises(InputError, match="overwrite"):
        save(path, "file")


def test_loading_at_any_moment_of_a_save_only_reads_and_gives_one_run(
    simulated, tmp_path, monkeypatch
):
    old, new = (ecgspca.analyze(simulated.recording, duration=s) for s in (12, 15))
    old.save(tmp_path, report=False)
    move, seen = Path.replace, []

    def load_after(source, destination):
        move(source, destination)
        before = sorted(tmp_path.rglob("*"))
        seen.append(ecgspca.load(tmp_path))
        assert sorted(tmp_path.rglob("*")) == before

    monkeypatch.setattr(Path, "replace", load_after)
    new.save(tmp_path, report=False)
    assert len(seen) == 12
    assert seen == [old] * 11 + [new]


def test_a_save_in_the_middle_of_a_load_does_not_mix_two_runs(
    simulated, write_record, tmp_path, monkeypatch
):
    signal = simulated.recording.signal[: 15 * 360]
    path = write_record(tmp_path, {"I": signal, "II": 0.5 * signal})
    old, new = (ecgspca.analyze_leads(path, duration=s) for s in (12, 15))
    out, read, saves = old.save(tmp_path / "out", report=False), loading.read_arrays, [new]

    def save_after(path):
        parts = read(path)
        if saves:
            saves.pop().save(out, report=False)
        return parts

    monkeypatch.setattr(loading, "read_arrays", save_after)
    assert ecgspca.load(out) == new != old


def assert_holds(now, saved):
    """All that was saved is still there, beside whatever has been added since."""
    if isinstance(saved, dict):
        for key, value in saved.items():
            assert_holds(now[key], value)
    elif isinstance(saved, list):
        for own, value in zip(now, saved, strict=True):
            assert_holds(own, value)
    else:
        assert now == (pytest.approx(saved, rel=1e-12) if isinstance(saved, float) else saved)


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: "/".join(path.parts[-2:]))
def test_results_of_every_format_still_open_whole(fixture, tmp_path):
    """These simulated results were saved by released versions. They must never be made again."""
    loaded = ecgspca.load(fixture)
    saved = json.loads((fixture / "summary.json").read_bytes())
    summary = loaded.summary()
    del saved["format_version"]
    assert set(saved.pop("warnings")) <= set(summary["warnings"])
    assert_holds(summary, saved)
    again = ecgspca.load(loaded.save(tmp_path, report=False))
    assert again == loaded
    assert again.summary() == summary


@pytest.mark.parametrize(
    ("kind", "estimator"),
    [("record", "SparsePCA"), ("standard", "StandardPCA"), ("smoothed", "SmoothedPCA")],
)
def test_a_format_1_estimator_comes_back_fitted(kind, estimator):
    loaded = ecgspca.load(SAVED / kind)
    assert type(loaded.pca) is getattr(ecgspca, estimator)
    at_one_sd = np.diag(np.sqrt(loaded.pca.explained_variance_))
    assert_allclose(loaded.pca.inverse_transform(at_one_sd), loaded.mean + loaded.components)


def test_a_format_1_result_gets_the_new_measures_from_its_signal():
    measures = ecgspca.load(SAVED / "record").measures()
    assert 0 < measures["shape_variability_low"] < measures["shape_variability_high"]
    assert 300 < measures["qt_ms"] < 450
    assert measures["pc_1_verdict"] == "unexplained"
    assert measures["pc_1_sampling"] is None
