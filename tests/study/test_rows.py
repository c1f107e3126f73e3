"""Studies that keep a row for each record, and no folder."""

import hashlib
import os
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecgspca
from ecgspca import InputError
from ecgspca.results import leads, record
from ecgspca.simulate import simulate_ecg
from ecgspca.study import run_study
from ecgspca.study.config import read_study

pytestmark = pytest.mark.usefixtures("no_page")
PTB_XL = Path(__file__).parents[2] / "configs" / "ptb-xl.toml"
TWELVE = ("I", "II", "III", "AVR", "AVL", "AVF", "V1", "V2", "V3", "V4", "V5", "V6")


def write_ecg(path, names, seed, seconds=10, rr_s=0.8):
    """Write a record at 500 Hz, whose leads show one heart in noise of their own."""
    beats = simulate_ecg(round(seconds / rr_s) + 2, fs=500, rr_s=rr_s, noise_mv=0, seed=seed)
    signal, rng = beats.recording.signal[: 500 * seconds, None], np.random.default_rng(seed)
    leads = signal * np.linspace(1, 0.5, len(names)) + rng.normal(
        0, 0.005, (len(signal), len(names))
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    np.rint(1000 * leads).astype("<i2").tofile(f"{path}.dat")
    lines = [f"{path.name} {len(names)} 500 {len(signal)}"]
    lines += [f"{path.name}.dat 16 1000.0(0)/mV 16 0 0 0 0 {name}" for name in names]
    Path(f"{path}.hea").write_text("\n".join(lines) + "\n", "ascii")


@pytest.fixture
def config(tmp_path):
    for seed in range(2):
        write_ecg(tmp_path / f"{seed}", ["II", "V5"], seed)
    return {
        "record_results": False,
        "source_root": tmp_path,
        "records": [{"source": "0", "group": "a"}, {"source": "1", "group": "b"}],
        "settings": {"lead": "all", "n_points": 128, "r_position": 40, "n_components": 1},
    }


def test_rows_alone_give_the_same_tables_as_folders(config, in_process, tmp_path):
    for seed in range(2):
        write_ecg(tmp_path / f"{seed}", ["II", "V5"], seed, seconds=42, rr_s=0.65)
    config |= {"record_reports": False}
    rows = run_study(config, out=tmp_path / "rows")
    whole = run_study(config | {"record_results": True}, out=tmp_path / "whole")
    assert rows.by_patient["shape_variability"].notna().all() and rows.cohort_modes
    assert rows.tables.keys() == whole.tables.keys()
    for name, table in rows.tables.items():
        expected = whole.tables[name]
        if name in ("results.csv", "by_lead.csv"):
            table = table.drop(columns=["folder", "warnings"], errors="ignore")
            expected = expected[table.columns]
        pd.testing.assert_frame_equal(table, expected, obj=name)
    assert not (tmp_path / "rows" / "records").exists()
    with pytest.raises(InputError, match="record_results"):
        rows["0"]


def test_joint_measures_need_one_lead_and_no_diagnostics(config, in_process, tmp_path, monkeypatch):
    analysed, analyze_beats = [], leads.analyze_beats
    monkeypatch.setattr(record, "diagnose", None)
    monkeypatch.setattr(
        leads, "analyze_beats", lambda b: analysed.append(b.recording.lead) or analyze_beats(b)
    )
    result = run_study(config | {"measures": ["joint_qt_ms"]}, out=tmp_path / "out")
    assert analysed == ["II", "II"] and result.by_lead is None and result.cohort_modes is None
    alone = ecgspca.analyze_leads(tmp_path / "1", **config["settings"])
    assert result.results["joint_qt_ms"][1] == pytest.approx(alone.qt.qt_ms)
    assert result.comparisons["measure"].tolist() == ["joint_qt_ms"]
    assert result.group_curves["n"].eq(1).all()


@pytest.mark.parametrize("keys", [{}, {"measures": ["qt_ms"]}, {"quality": {"max_noise_rms": 0.1}}])
def test_ten_seconds_are_measured_lead_by_lead_only_if_asked(config, in_process, tmp_path, keys):
    result = run_study(config | keys, out=tmp_path / "out")
    assert (result.by_lead is not None) == bool(keys)
    assert result.results["warnings"].str.contains("only the first lead").all() != bool(keys)
    assert ("joint_sdqt_net_ms" in result.measures) != ("measures" in keys)


def test_a_row_is_made_again_only_if_it_is_damaged_or_lacks_what_is_asked(
    config, in_process, tmp_path
):
    def rerun(**keys):
        in_process.clear()
        config.update(keys)
        rerun.results = run_study(config, out=tmp_path / "out").results
        return sorted(in_process)

    config["settings"]["lead"] = "II"
    assert rerun(measures=["qt_ms"]) == ["0", "1"]
    assert rerun(measures=["total_variability"], covariates=["heart_rate_bpm"]) == []
    assert "pc_1_sd" not in rerun.results
    assert rerun(measures=["pc_1_sd", "pc_2_sd", "cohort_1_sd"]) == ["0", "1"]
    assert rerun.results[["pc_1_sd", "cohort_1_sd"]].gt(0).all(axis=None)
    for name in ("0.row", "1.npz"):
        os.truncate(tmp_path / "out" / ".ecgspca-study" / "records" / name, 100)
        assert rerun() == [name[0]]


@pytest.mark.parametrize("keys", [{"record_results": False}, {"record_reports": False}])
def test_a_slow_heart_has_a_joint_qt_without_any_leads_analysis(config, in_process, tmp_path, keys):
    write_ecg(tmp_path / "0", ["II", "V5"], 0, rr_s=1.9)
    result = run_study(config | {"record_results": True} | keys, out=tmp_path / "out")
    assert result.results["status"].tolist() == ["ok", "ok"]
    assert result.results["joint_qt_ms"].notna().all()
    assert result.results["total_variability"].isna().tolist() == [True, False]
    assert result.cohort_modes.n_records == 1


@pytest.fixture
def ptb_xl(tmp_path, monkeypatch):
    """Serve, on loopback, a few simulated records in the layout of PTB-XL 1.0.3."""
    folder = tmp_path / "site" / "files" / "ptb-xl" / "1.0.3"
    lines = ["ecg_id,patient_id,age,sex,height,device,report,scp_codes,filename_lr,filename_hr"]
    people = {1: "501.0,56.0,1", 2: "77.0,300.0,0", 1000: "501.0,58.0,1", 21837: "9.0,19.0,0"}
    for number, person in people.items():
        name = f"{number // 1000 * 1000:05d}/{number:05d}"
        if number != 21837:
            write_ecg(folder / f"records500/{name}_hr", TWELVE, number)
        lines.append(
            f'{number},{person},,CS-12   E,"Überleitung 2:1, sonst normal",'
            f"\"{{'NORM': 100.0, 'SR': 0.0}}\",records100/{name}_lr,records500/{name}_hr"
        )
    (folder / "ptbxl_database.csv").write_text("\n".join(lines) + "\n", "utf-8")
    sums = [
        f"{hashlib.sha256(file.read_bytes()).hexdigest()} {file.relative_to(folder).as_posix()}\n"
        for file in folder.rglob("*.*")
    ]
    (folder / "SHA256SUMS.txt").write_text("".join(sums), "ascii")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        monkeypatch.setenv("ECGSPCA_PHYSIONET_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("ECGSPCA_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield folder
        server.shutdown()


def test_the_ptb_xl_config_takes_age_sex_and_patient_from_the_databases_table(
    ptb_xl, in_process, tmp_path
):
    result = run_study(PTB_XL, out=tmp_path / "out")
    rows = result.results
    assert rows["id"].tolist() == ["1", "2", "1000", "21837"]
    assert rows["status"].tolist() == ["ok", "ok", "ok", "failed"]
    assert rows["sex"].tolist() == rows["group"].tolist() == ["female", "male", "female", "male"]
    assert rows["age"].fillna(0).tolist() == [56, 0, 58, 19]
    assert rows["source"][2] == "physionet:ptb-xl/1.0.3/records500/01000/01000_hr"
    assert result.by_patient["n_records"].tolist() == [2, 1] and result.by_patient["age"][0] == 57
    assert result.by_patient[list(result.measures)].notna().all(axis=None)
    assert result.comparisons["measure"].tolist() == list(result.measures)
    assert "ptb-xl, version 1.0.3" in result.methods

    text = PTB_XL.read_text("utf-8").replace("physionet:ptb-xl/1.0.3", ptb_xl.as_posix())
    (tmp_path / "local.toml").write_text(text, "utf-8")
    first = read_study(tmp_path / "local.toml").records[0]
    assert (first.source, first.group) == (str(ptb_xl / "records500/00000/00001_hr"), "female")
