from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecgspca
from ecgspca import InputError
from ecgspca.simulate import Mode, simulate_ecg


@pytest.fixture(scope="module")
def record(tmp_path_factory, write_record):
    ecg = simulate_ecg(80, modes=[Mode("T", 0.04)], noise_mv=0)
    signal = ecg.recording.signal
    noise = np.random.default_rng(0).normal(0, 0.01, (4, len(signal)))
    popped = -0.5 * signal + noise[1]
    popped[round(ecg.r_times_s[40] * 360) + 60 :][:60] += 1
    signals = {
        "I": 0 * signal,
        "II": signal + noise[0],
        "aVR": popped,
        "V1": noise[2],
        "$x^$/V2": 0.8 * signal + noise[3],
    }
    return write_record(tmp_path_factory.mktemp("leads"), signals)


@pytest.fixture(scope="module")
def leads(record):
    return ecgspca.analyze_leads(record, lead=[0, 1, 2, 3, 4], n_components=1)


def test_all_leads_share_their_beats_and_r_times(leads):
    first, other = leads["ii"].beats.table, leads["aVR"].beats.table
    pd.testing.assert_frame_equal(first[["time_s", "used"]], other[["time_s", "used"]])
    assert (first["reason"][40], other["used"][40]) == ("other_lead", False)
    np.testing.assert_allclose(leads["aVR"].mean, -0.5 * leads["II"].mean, atol=0.01)
    assert abs(np.corrcoef(leads["II"].scores[:, 0], leads["aVR"].scores[:, 0])[0, 1]) > 0.9


def test_a_dead_lead_is_reported_and_stops_no_other(leads):
    assert list(leads.table["status"]) == ["failed", "ok", "ok", "failed", "ok"]
    assert "flat" in leads.failures["I"]
    with pytest.raises(InputError, match="Lead V1 has no result"):
        leads["V1"]


def test_only_dead_leads_are_refused(record):
    with pytest.raises(InputError, match="No lead"):
        ecgspca.analyze_leads(record, lead=["I", "V1"])


def test_each_lead_gets_a_folder_inside_the_result(leads, tmp_path):
    loaded = ecgspca.load(leads.save(tmp_path / "out"))
    assert sorted(path.name for path in (tmp_path / "out/leads").iterdir()) == ["II", "aVR", "x_V2"]
    assert loaded["aVR"] == leads["aVR"] == ecgspca.load(tmp_path / "out/leads/aVR")
    assert loaded.summary() == leads.summary()
    np.testing.assert_array_equal(loaded.qt.series_ms, leads.qt.series_ms)
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert page.index(f"{leads.qt.qtc_ms:.0f} ms") < page.index("Each lead</h2>")


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_result_gets_the_joint_measures_of_its_saved_leads(version):
    leads = ecgspca.load(Path(__file__).parents[1] / f"format-{version}/leads")
    own = [analysis.qt.qt_ms for analysis in leads.analyses.values()]
    assert leads.measures()["joint_qt_ms"] == pytest.approx(np.mean(own), abs=8)


@pytest.mark.parametrize(("pattern", "count"), [("ptbdb/**/*.hea", 15), ("twadb/twa34.hea", 12)])
def test_real_records_keep_every_lead_and_most_beats(data, pattern, count):
    leads = ecgspca.analyze_leads(next(data.glob(pattern)), duration=30, n_components=1)
    assert len(leads.analyses) == count
    beats = leads["v5"].beats
    assert beats.n_used > 0.9 * beats.n_detected
    titles = [ax.get_title("left").split(":")[0] for ax in leads.plot().axes]
    assert titles[:5] == ["I", "aVR", "V1", "V4", "II"]
    by_lead = leads.table["qt_ms"].median()
    assert leads.qt.qt_ms == pytest.approx(by_lead, abs=12)
