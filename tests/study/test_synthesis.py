"""Cohort modes, windows, leads and the example configs, on real analyses."""

import re
import shutil
from functools import partial
from hashlib import sha256
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

import numpy as np
import pandas as pd
import pytest
import wfdb

import ecgspca
from ecgspca.settings import read_toml
from ecgspca.simulate import Mode, angle_distance, simulate_ecg
from ecgspca.study import run_study
from ecgspca.study.config import read_study

pytestmark = pytest.mark.usefixtures("in_process")
ROOT = Path(__file__).parents[2]
CONFIGS = ROOT / "configs"


def subject(number, kind="case", **more):
    return {"source": f"example:simulated-{kind}-{number}", **more}


def run(records, out, **settings):
    return run_study({"records": records, "record_reports": False, "settings": settings}, out=out)


def quicker(name):
    """An example config, made cheaper: one coarser component, and no reports."""
    config = read_toml(CONFIGS / name)
    config["settings"] |= {"n_components": 1, "n_points": 256, "r_position": 75}
    return config | {"records": CONFIGS / config["records"], "record_reports": False}


def undocumented(*tables):
    text = "".join(
        (ROOT / "docs" / name).read_text("utf-8") for name in ("studies.md", "outputs.md")
    )
    names = {re.sub(r"_\d", "_J", name) for table in tables for name in table.columns}
    return [name for name in names if f"`{name}`" not in text]


def test_cohort_modes_weight_patients_equally(tmp_path, no_page):
    records = [
        subject(1, id="a1", patient="a", duration=80),
        subject(1, id="a2", patient="a", start=100),
        subject(2, id="b", patient="b"),
        subject(3, "control", id="c", patient="c"),
        subject(4, id="other", patient="d", r_position=100),
    ]
    result = run(records, tmp_path, duration=25, method="standard")
    own = [np.cov(result[name].beats.matrix, rowvar=False) for name in ("a1", "a2", "b", "c")]
    traces = np.trace(own, axis1=1, axis2=2)
    pooled = np.average(own / traces[:, None, None], axis=0, weights=[0.5, 0.5, 1, 1])
    pooled *= np.median([traces[:2].mean(), *traces[2:]])
    values, vectors = np.linalg.eigh(pooled)
    modes = result.cohort_modes
    for j in range(3):
        direction = vectors[:, -1 - j]
        assert abs(modes.components[j] @ direction) == pytest.approx(values[-1 - j] ** 0.5, 1e-5)
        expected = [*(np.sqrt(direction @ each @ direction) for each in own), np.nan]
        np.testing.assert_allclose(result.results[f"cohort_{j + 1}_sd"], expected, 1e-5)
    np.testing.assert_allclose(modes.explained_variance_ratio, values[:-4:-1] / values.sum(), 1e-5)
    assert (modes.n_patients, modes.n_records) == (3, 4)
    assert any("leave out other" in warning for warning in result.warnings)


def test_gain_gives_a_patient_no_more_say_and_unlike_halves_do_not_agree(tmp_path, no_page):
    def modes(waves, gain):
        for n, wave in enumerate(waves):
            ecg = simulate_ecg(40, modes=[Mode(wave, 0.1)], noise_mv=0.005, seed=n).recording
            np.save(tmp_path / f"{n}.npy", ecg.signal * (gain if n == 0 else 1))
        layout = {"n_components": 1, "n_points": 128, "r_position": 40, "adjust": True}
        return run(tmp_path / "*.npy", tmp_path / "out", fs=ecg.fs, unit="mV", **layout)

    before, after = (modes(["P", *"TTTTTTT"], gain).cohort_modes for gain in (1, 10))
    assert angle_distance(before.components[0], after.components[0]) < 0.01
    assert after.largest_patient_share[0] < 0.2 and after.agreement[0] > 0.98
    # The patients are dealt in turn, so no two halves have a wave in common.
    mixed = modes(["T", "ST", "P", "QRS"] * 2, 1)
    assert mixed.cohort_modes.agreement[0] < 0.8
    assert any("does not replicate" in warning for warning in mixed.warnings)


def test_a_bad_line_in_a_list_of_records_is_one_failed_row(tmp_path, write_record, no_page):
    ecg = ecgspca.read("example:simulated-qrs", duration=15)
    write_record(tmp_path, {"II": ecg.signal}, ecg.fs)
    (tmp_path / "RECORDS").write_text("record\nrecordrecords500/x\n", "ascii")
    result = run(tmp_path / "RECORDS", tmp_path / "out", n_components=1)
    assert result.results["status"].tolist() == ["ok", "failed"]


def test_a_record_with_windows_is_one_row_of_medians(tmp_path, no_page):
    result = run([subject(1, window=30, duration=90), subject(2, duration=30)], tmp_path)
    windows, row = result["simulated-case-1"].table, result.results.iloc[0]
    assert (row["n_windows"], row["n_used"]) == (3, windows["n_used"].sum())
    assert row["variability_t"] == windows["variability_t"].median()
    assert result.results["cohort_1_sd"].notna().all()
    assert not undocumented(result.results)


def test_a_study_of_windows_warns_of_stretch(tmp_path, no_page):
    ecg = simulate_ecg(80, rr_variation=0.06, noise_mv=0.005).recording
    np.save(tmp_path / "a.npy", ecg.signal)
    result = run([tmp_path / "a.npy"], tmp_path / "out", fs=ecg.fs, window=35, n_components=1)
    (warning,) = (warning for warning in result.warnings if warning.kind == "artefact")
    assert "heart-rate stretch" in warning


def test_several_leads_are_compared_lead_by_lead_despite_a_dead_one(tmp_path, request):
    records = []
    for n in range(4):
        ecg = ecgspca.read(f"example:simulated-case-{n + 1}", duration=25)
        signals = np.column_stack([ecg.signal * (n > 0), 2 * ecg.signal])
        names = ["I", "ECG aVF" if n % 2 else "AVF"]
        wfdb.wrsamp(
            f"r{n}", ecg.fs, ["mV"] * 2, names, signals, fmt=["16"] * 2, write_dir=str(tmp_path)
        )
        records.append({"source": tmp_path / f"r{n}", "group": "ab"[n // 2]})
    result = run(records, tmp_path / "out", lead="all", n_components=1)
    assert result.n_failed == 0
    assert result.by_lead["status"].tolist() == ["failed"] + ["ok"] * 7
    assert result.by_lead["error"][0] and result.by_lead["n_used"].dtype == "Int64"
    assert result.by_lead["cohort_1_sd"].notna().tolist() == [False, True] + [True, False] * 3
    tests = result.comparisons.query("measure == 'variability_t'").set_index("lead")
    assert tests["n_a"].to_dict() == {"I": 1, "AVF": 2}
    assert tests.loc["AVF", "median_b"] == pytest.approx(2 * tests.loc["I", "median_b"], 0.01)
    assert (result.folder / "figures" / "leads.pdf").is_file()
    assert result.plot("variability_t", lead="avf").get_suptitle() == "Lead aVF"
    joint = result.comparisons.query("measure == 'joint_sdqt_net_ms'")
    assert joint[["family", "lead", "n_a", "n_b"]].to_numpy().tolist() == [["primary", "", 2, 2]]
    assert sum("only seconds in 4 of 4 records" in warning for warning in result.warnings) == 1
    assert not undocumented(result.results, result.by_lead, result.by_patient)
    # The second lead has twice the gain, and so twice the noise.
    quality = {"max_noise_rms": 1.5 * result.by_lead["noise_rms"].min()}
    config = read_toml(result.folder / "resolved_config.toml") | {"quality": quality}
    request.getfixturevalue("no_page")
    limited = run_study(config, out=result.folder)
    assert limited.results["status"].tolist() == ["excluded", "ok", "ok", "ok"]
    assert set(limited.by_patient["lead"]) == {"I"}
    assert "left out 4 of 7 leads" in limited.methods


@pytest.fixture
def physionet(tmp_path, monkeypatch):
    """Serve a database with the records 01, 02 and sub/03 on the loopback interface."""
    folder = tmp_path / "site" / "files" / "db" / "1.0.0"
    (folder / "sub").mkdir(parents=True)
    ecg = ecgspca.read("example:simulated-qrs", duration=20)
    for place, name in ((folder, "01"), (folder, "02"), (folder / "sub", "03")):
        wfdb.wrsamp(
            name, ecg.fs, ["mV"], ["II"], ecg.signal[:, None], fmt=["16"], write_dir=str(place)
        )
    (folder / "RECORDS").write_text("01\n02\nsub/\n", "ascii")
    (folder / "sub" / "RECORDS").write_text("03\nabsent\n", "ascii")
    sums = [
        f"{sha256(file.read_bytes()).hexdigest()} {file.relative_to(folder).as_posix()}\n"
        for file in folder.rglob("*")
        if file.is_file()
    ]
    (folder / "SHA256SUMS.txt").write_text("".join(sums), "ascii")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        monkeypatch.setenv("ECGSPCA_PHYSIONET_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("ECGSPCA_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_folder_of_a_database_is_a_source(physionet, tmp_path, no_page):
    result = run([{"source": "physionet:db/sub", "group": "a"}], tmp_path / "out", n_components=1)
    rows = result.results[["id", "group", "status"]].to_numpy().tolist()
    assert rows == [["03", "a", "ok"], ["absent", "a", "failed"]]
    rooted = read_study({"source_root": "physionet:db", "records": ["sub/"]})
    assert [record.source for record in rooted.records] == result.results["source"].tolist()


def test_a_physionet_database_is_fetched_once(physionet, tmp_path, in_process, no_page):
    run("physionet:db", tmp_path / "out", n_components=1)
    shutil.rmtree(tmp_path / "site")
    result = run("physionet:db", tmp_path / "out", n_components=1)
    assert result.results.query("status == 'ok'")["id"].tolist() == ["01", "02", "03"]
    assert len(in_process) == 3


def test_a_study_in_which_every_record_fails_still_reports(tmp_path):
    result = run([{"source": tmp_path / name, "group": name} for name in "ab"], tmp_path / "out")
    assert (result.n_failed, result.cohort_modes) == (2, None)
    assert "0 of 2 records analysed" in (result.folder / "report.html").read_text("utf-8")
    assert "0 of 2" in result._repr_html_()
    with pytest.raises(ecgspca.InputError, match="nothing to plot"):
        result.plot()


def test_the_simulated_config_finds_what_was_planted(tmp_path, no_page):
    result = run_study(quicker("simulated.toml"), out=tmp_path)
    tests = result.comparisons.query("kind == 'groups' and within == 'rest'").set_index("measure")
    assert result.n_failed == 0
    assert tests.loc["variability_t", "p_holm"] < 0.01 and tests.loc["variability_t", "ci_low"] > 0
    assert tests.loc["variability_qrs", "p_holm"] > 0.05
    assert tests.loc["shape_variability_stt", "p_holm"] < 0.01
    terms = result.models.query("measure == 'shape_variability_stt'").set_index("term")
    assert terms.loc["case", "ci_low"] < 0.04 / 0.018 < terms.loc["case", "ci_high"]
    assert (terms.loc[["case × exercise", "age"], "p_holm"] > 0.05).all()
    assert "40 ECG records of 20 patients" in result.methods
    assert undocumented(*result.tables.values()) == ["age"]
    panel = result.plot("variability_t").axes[0]
    dots = [y for line in panel.lines if line.get_linestyle() == "None" for y in line.get_ydata()]
    np.testing.assert_allclose(sorted(dots), sorted(1000 * result.by_patient["variability_t"]))


def test_the_papers_config_uses_about_60_beats_and_links_their_reports(tmp_path):
    result = run_study(CONFIGS / "paper.toml", out=tmp_path)
    assert result.results["n_used"].between(55, 65).all()
    assert "extreme sample" in result.methods and "refined" not in result.methods
    page = (tmp_path / "report.html").read_text("utf-8")
    for folder in result.results["folder"]:
        assert f'href="./{folder}/report.html"' in page
        assert (tmp_path / folder / "report.html").is_file()


def test_the_mitdb_config_runs_on_a_local_copy(data, tmp_path, no_page):
    assert read_study(CONFIGS / "mitdb.toml").records[0].source == "physionet:mitdb/100"
    config = quicker("mitdb.toml") | {"source_root": data / "mitdb", "measures": "variability_t"}
    config["settings"]["duration"] = 20
    result = run_study(config, out=tmp_path)
    assert result.n_failed == 0
    assert result.comparisons[["n_a", "n_b"]].drop_duplicates().to_numpy().tolist() == [[18, 7]]


def test_the_mitdb_groups_follow_the_databases_labels(data):
    for row in pd.read_csv(CONFIGS / "mitdb.csv").itertuples():
        marks = wfdb.rdann(str(data / "mitdb" / str(row.source)), "atr", sampto=300 * 360)
        shares = pd.Series([s for s in marks.symbol if s.isalpha()]).value_counts(normalize=True)
        if row.group == "sinus rhythm":
            assert shares["N"] >= 0.95
            assert {note.strip("\0") for note in marks.aux_note} == {"", "(N"}
        else:
            assert shares[row.block[0].upper()] > 0.5


def test_with_adjust_the_cohort_mode_is_the_planted_one_and_no_stretch(
    tmp_path, in_process, no_page
):
    config = {"records": ["example:simulated-t-wave"], "record_reports": False}
    result = run_study(config | {"settings": {"adjust": True, "n_components": 1}}, out=tmp_path)
    modes = result.cohort_modes
    planted = np.exp(-0.5 * ((modes.time_ms - 260) / 45) ** 2)
    assert angle_distance(modes.components[0], planted) < 0.15
