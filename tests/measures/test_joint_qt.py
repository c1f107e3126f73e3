"""One QT from several leads: against planted truth, with damaged leads, and in short records."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import ecgspca
from ecgspca.beats.wave_fit import fit_wave, fit_weights
from ecgspca.cli import main
from ecgspca.errors import InputError, kind_of
from ecgspca.io.lead_names import written_name
from ecgspca.report.leads_page import write_leads_report
from ecgspca.simulate.shapes import NORMAL_BEAT, curve

FS, N_BEATS, QRS_END_MS, T_END_MS = 250, 60, 52, 363
SCORES = np.random.default_rng(5).standard_normal(N_BEATS)
SCORES = (SCORES - SCORES.mean()) / SCORES.std(ddof=1)
GAINS = np.array([1.0, -0.7, 0.5, 0.8])


def r_times_ms(rr_ms=800, n_beats=N_BEATS):
    return 700 + rr_ms * np.arange(n_beats) + 20 * np.sin(np.arange(n_beats))


def ecg(qt_ms=0.0, r_ms=None, shared_mv=0.0, seconds=None, beat=NORMAL_BEAT):
    """Return four leads as columns, whose QT follows SCORES, in noise of their own and shared."""
    r_ms = r_times_ms() if r_ms is None else r_ms
    time_ms = np.arange(0, 1000 * seconds if seconds else r_ms[-1] + 800, 1000 / FS)
    rng, beats = np.random.default_rng(0), np.zeros(len(time_ms))
    for r, score in zip(r_ms, SCORES, strict=False):
        late = np.maximum(time_ms - r - QRS_END_MS, 0)
        lags = time_ms - r - late + late / (1 + score * qt_ms / (T_END_MS - QRS_END_MS))
        near = np.abs(lags) < 800
        beats[near] += curve(beat, lags[near])
    shared = lfilter([1], [1, -0.9], rng.standard_normal(len(beats)))
    own = 0.008 * rng.standard_normal((len(beats), len(GAINS)))
    return np.outer(beats, GAINS) + own + (shared_mv * shared / shared.std())[:, None]


def leads_of(signals):
    return ecgspca.analyze_leads(signals, fs=FS, n_components=1)


def numbers(qt):
    """Return which of the simulated beats have a QT."""
    return np.abs(1000 * qt.times_s[:, None] - r_times_ms()).argmin(axis=1)


def errors(qt, planted_ms=3):
    return qt.series_ms - qt.qt_ms - planted_ms * SCORES[numbers(qt)]


def test_the_fit_is_generalised_least_squares_with_a_gain_for_each_lead():
    rng, lags, shifts = np.random.default_rng(1), np.linspace(-3, 3, 40), np.linspace(-1, 1, 81)
    shapes = np.exp(-((lags - shifts[:, None] - np.array([0, 0.5, -0.3])[:, None, None]) ** 2))
    rows = shapes[:, rng.integers(30, 50, 20)] * rng.uniform(0.8, 1.2, (3, 20, 1))
    rows += 0.01 * rng.standard_normal(rows.shape) + 0.03 * rng.standard_normal(rows.shape[1:])
    fits, noise = fit_wave(
        rows, shapes, 1, np.zeros((20, 81)), np.full(20, 40), np.ones((3, 20), bool)
    )
    whiten = np.kron(np.linalg.inv(np.linalg.cholesky(noise)), np.eye(40))

    def design(shape):
        own = [np.kron(np.eye(3)[:, [k]], np.c_[shape[k], lags, lags**0]) for k in range(3)]
        return whiten @ np.hstack(own)

    flat = whiten @ rows.swapaxes(1, 2).reshape(120, 20)
    misfits = [np.linalg.lstsq(design(shapes[:, at]), flat)[1] for at in range(81)]
    np.testing.assert_array_equal(np.rint(fits[0]), np.argmin(misfits, axis=0))
    change = shapes[:, 41] - shapes[:, 40]
    by_hand = np.linalg.pinv(np.c_[whiten @ change.ravel(), design(shapes[:, 40])])[0] @ whiten
    np.testing.assert_allclose(
        fit_weights(shapes[:, 40], change, 1, noise).ravel(), by_hand, atol=1e-8
    )


@pytest.fixture(scope="module")
def planted():
    return leads_of(ecg(qt_ms=3))


def test_a_planted_change_is_read_and_the_intervals_are_the_beats(planted):
    measures = planted.joint_measures()
    assert errors(planted.qt).std() < 0.5
    assert measures["joint_sdqt_net_ms"] == pytest.approx(3, abs=0.2)
    assert measures["joint_qt_ms"] == pytest.approx(T_END_MS + 45, abs=12)
    assert measures["joint_qrs_ms"] == pytest.approx(QRS_END_MS + 45, abs=12)
    assert measures["joint_pr_ms"] == pytest.approx(160, abs=12)
    one = planted.measures()
    assert one["heart_rate_bpm"] == measures["heart_rate_bpm"] == pytest.approx(75, abs=1)
    for name in ("pr_ms", "qrs_ms"):
        assert one[name] == pytest.approx(measures[f"joint_{name}"], abs=5)


def test_the_joint_measures_analyse_no_lead(monkeypatch):
    monkeypatch.setattr("ecgspca.results.leads.analyze_beats", None)
    leads = leads_of(ecg(seconds=10))
    assert leads.joint_measures()["joint_qt_stv_ms"] > 0
    assert "short_sdqt" in map(kind_of, leads.joint_warnings)


def test_shared_noise_cancels_and_the_floor_is_what_is_left():
    leads = leads_of(ecg(shared_mv=0.03))
    assert leads.qt.sdqt_ms < leads.first.qt.sdqt_ms / 3
    assert leads.qt.sdqt_noise_ms == pytest.approx(leads.qt.sdqt_ms, rel=0.25)


def test_in_ten_seconds_a_change_of_qt_is_not_taken_for_noise():
    steady, varying = (leads_of(ecg(qt_ms=qt_ms, seconds=10)) for qt_ms in (0, 4))
    for one, other in ((steady, varying), (steady.first, varying.first)):
        assert other.qt.sdqt_noise_ms == pytest.approx(one.qt.sdqt_noise_ms, rel=0.2)


@pytest.mark.parametrize("kind", ["two", "derived", "dead", "noisy", "in counts"])
def test_other_sets_of_leads_read_the_same(planted, kind):
    signals = ecg(qt_ms=3)
    one, two = signals.T[:2]
    noise = 0.15 * np.random.default_rng(2).standard_normal(len(one))
    added = {
        "derived": [two - one, -(one + two) / 2, one - two / 2, two - one / 2, one],
        "dead": [0 * one],
        "noisy": [one + noise],
        "in counts": [1000 * (one + noise / 15)],
    }
    qt = leads_of(np.column_stack([signals, *added[kind]]) if kind in added else signals[:, :2]).qt
    assert errors(qt).std() < 0.6
    assert qt.qt_ms == pytest.approx(planted.qt.qt_ms, abs=3)
    assert len(qt.series_ms) >= N_BEATS - 2


@pytest.mark.parametrize("damage", ["pop", "missing", "flat"])
def test_a_beat_that_is_damaged_in_any_one_lead_keeps_its_qt(planted, damage):
    signals, damaged = ecg(qt_ms=3), [10, 20, 30, 40]
    for lead, beat in enumerate(damaged):
        first = round((r_times_ms()[beat] + 150) * FS / 1000)
        part = signals[first : first + 80, lead]
        part[:] = {"pop": part + 0.5 * np.exp(-np.arange(80) / 20), "missing": np.nan, "flat": 0}[
            damage
        ]
    leads = leads_of(signals)
    assert not leads.reference.table["used"][damaged].any()
    assert set(damaged) <= set(numbers(leads.qt))
    assert np.abs(errors(leads.qt)).max() < 1.5
    assert leads.qt.sdqt_noise_ms == pytest.approx(planted.qt.sdqt_noise_ms, rel=0.15)


def test_ten_seconds_with_every_beat_damaged_somewhere_give_qt_but_no_floor():
    signals = np.tile(ecg(seconds=10), 2)
    for beat, r in enumerate(r_times_ms()[:11]):
        signals[round((r + 150) * FS / 1000) :][:20, beat % 8] += np.hanning(20)
    qt = leads_of(signals).qt
    assert qt.sdqt_ms < 1 and qt.sdqt_noise_ms is None and "floor" in qt.reason


def test_empty_columns_are_left_out_of_the_page_with_their_reason(tmp_path):
    write_leads_report(leads_of(ecg(seconds=10)[:, :2]), tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert ">SDQT</th>" in page and ">Shape variability</th>" not in page
    assert (
        "Shape variability is left out, since no lead has it. It needs" in page
        and "slow changes" in page
    )


@pytest.mark.parametrize(("later_ms", "n_early", "has_qt"), [(130, 4, True), (270, 3, False)])
def test_leads_that_disagree_on_the_t_end_say_so(later_ms, n_early, has_qt):
    *others, t_wave = NORMAL_BEAT
    beats = NORMAL_BEAT, (*others, replace(t_wave, centre_ms=t_wave.centre_ms + later_ms))
    early, late = (ecg(r_ms=r_times_ms(1100), seconds=10, beat=beat) for beat in beats)
    qt = leads_of(np.hstack([early[:, :n_early], late])).qt
    assert (qt.qt_ms is not None) == has_qt
    assert "disagree" in " ".join([qt.reason or "", *qt.warnings])


def test_a_beat_before_a_premature_one_counts_and_the_one_after_it_does_not():
    r_ms = r_times_ms()
    r_ms[30] -= 180
    found = set(numbers(leads_of(ecg(r_ms=r_ms)).qt))
    assert found & {28, 29, 30, 31, 32} == {28, 29, 32}


@pytest.mark.parametrize("record", ["101", "83"])
def test_the_waves_of_atrial_fibrillation_give_no_pr(data, record):
    measures = ecgspca.analyze_leads(data / "ludb" / record).joint_measures()
    assert measures["joint_pr_ms"] is None and measures["joint_qt_ms"] > 300


def test_bigeminy_that_hides_the_t_end_gives_the_rate_pr_and_qrs(data):
    leads = ecgspca.analyze_leads(data / "mitdb/228", start=17.6, duration=10)
    measures, times = leads.joint_measures(), leads.reference.table["time_s"]
    assert measures["heart_rate_bpm"] == pytest.approx(60 / times.diff().mean(), rel=0.05)
    assert measures["joint_qrs_ms"] < 120 < 200 < measures["joint_pr_ms"]  # A first-degree block
    assert measures["joint_qt_ms"] is None and "next beat" in leads.qt.reason


def test_ten_seconds_at_38_bpm_give_a_mean_qt():
    signals = ecg(r_ms=r_times_ms(60000 / 38, 6) + 300, seconds=10)
    for result in (leads_of(signals), ecgspca.analyze(signals[:, 0], fs=FS)):
        assert result.qt.qt_ms == pytest.approx(T_END_MS + 45, abs=12)
        assert result.qt.qtc_ms == pytest.approx(result.qt.qt_ms / (60 / 38) ** (1 / 3), abs=2)


def test_too_few_beats_for_components_give_the_intervals(tmp_path, capsys, not_a_number):
    np.save(tmp_path / "short.npy", ecg(r_ms=r_times_ms(1000, 5), seconds=5.3))
    arguments = ["analyze", str(tmp_path / "short.npy"), "--fs", str(FS), "--lead", "all"]
    assert main([*arguments, "--out", str(tmp_path / "out")]) == 0
    leads, printed = ecgspca.load(tmp_path / "out"), capsys.readouterr()
    assert f"QT {leads.qt.qt_ms:.0f} ms" in printed.out and "no lead's shape" in printed.err
    assert leads == ecgspca.analyze_leads(tmp_path / "short.npy", fs=FS, lead="all")
    assert not leads.analyses and leads.measures()["joint_sdqt_ms"] is None
    assert "needs 5 beats" in leads.summary()["reasons"]["joint_sdqt_ms"]
    assert not_a_number((tmp_path / "out/report.html").read_text("utf-8")) == []
    assert {text.get_text() for text in leads.plot().axes[0].texts} >= {"P onset", "T end"}
    with pytest.raises(InputError, match="usable"):
        leads_of(ecg(r_ms=r_times_ms(1500, 3), seconds=5.3))


@pytest.mark.parametrize(
    ("given", "written"),
    [("avr", "aVR"), ("AVL", "aVL"), ("v4r", "V4R"), ("iii", "III"), ("Vest", "Vest")],
)
def test_leads_are_written_as_cardiologists_do(given, written):
    assert written_name(given) == written
