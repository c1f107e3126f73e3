"""Score spectra, breathing and alternans."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import welch
from scipy.stats import kstest

import ecgspca
from benchmarks.real_beats import drawn, with_white
from benchmarks.scenarios import breathing_coherence
from ecgspca import Recording, extract_beats
from ecgspca.components.patterns import wave_columns
from ecgspca.measures.rhythms import measure_alternans
from ecgspca.measures.rhythms.alternans import _p_value, _power
from ecgspca.measures.rhythms.breathing import measure_breathing
from ecgspca.measures.rhythms.series import transforms
from ecgspca.model import BeatModel
from ecgspca.simulate import Mode, simulate_ecg


def derive_breathing(beats):
    return measure_breathing(BeatModel(beats))


def test_without_gaps_the_spectrum_is_welchs():
    values = np.random.default_rng(0).standard_normal(257)
    frequencies, expected = welch(values[:256], nperseg=64)
    found = transforms(np.arange(257.0), values[:, None], 64, frequencies)
    np.testing.assert_allclose(2 * (np.abs(found) ** 2).sum(axis=0)[1:-1, 0], expected[1:-1])


def test_breathing_shows_in_both_spectra_across_gaps():
    ecg = simulate_ecg(
        400, modes=[Mode("QRS", 0.1, "breathing")], ectopic_share=0.04, breathing_per_min=18
    )
    rhythms = ecgspca.analyze(ecg.recording, adjust=True).rhythms
    spectra = rhythms.spectra
    assert spectra.frequency_hz[spectra.power_per_hz[0].argmax()] == pytest.approx(0.3, abs=0.01)
    assert spectra.cycles_per_beat[spectra.power_per_cycle[0].argmax()] == pytest.approx(
        0.24, abs=0.01
    )
    assert np.trapezoid(spectra.power_per_hz[0], spectra.frequency_hz) == pytest.approx(1, abs=0.15)
    breathing = rhythms.breathing
    assert breathing.rate_per_min == pytest.approx(18, abs=0.3)
    known = np.isfinite(breathing.trace)
    assert not known.all()
    truth = np.sin(2 * np.pi * 0.3 * breathing.time_s[known])
    assert abs(np.corrcoef(breathing.trace[known], truth)[0, 1]) > 0.95


@pytest.mark.parametrize("modes", [[], [Mode("QRS", 0.06)], [Mode("QRS", 0.06, "alternans")]])
def test_neither_wander_nor_another_mode_passes_for_breathing(modes):
    for seed in range(3):
        beats = extract_beats(simulate_ecg(modes=modes, wander_mv=0.2, seed=seed).recording)
        assert "regular enough" in derive_breathing(beats).reason


@pytest.mark.parametrize("record", ["respiration", "03700181"])
def test_derived_breathing_follows_the_recorded_one(data, record):
    derived, _, rate, true_rate = breathing_coherence(record)
    assert derived > 0.7
    assert rate == pytest.approx(true_rate, abs=1.5)


@pytest.mark.parametrize("loss", ["none", "ectopic", "missing", "flat"])
@pytest.mark.parametrize("voltage", [0.005, 0.03])
def test_planted_alternans_is_recovered_with_beats_lost(loss, voltage):
    ecg = simulate_ecg(
        modes=[Mode("T", voltage, "alternans")],
        ectopic_share=0.05 * (loss == "ectopic"),
        wander_mv=0.03,
    )
    signal = ecg.recording.signal.copy()
    if loss in ("missing", "flat"):
        for time in np.random.default_rng(0).choice(ecg.r_times_s, 13, replace=False):
            signal[round((time - 0.25) * 360) : round((time + 0.45) * 360)] = (
                np.nan if loss == "missing" else 0
            )
    beats = extract_beats(Recording(signal, 360))
    found, waves = measure_alternans(beats), wave_columns(beats)
    truth = ecg.mode_curves(beats.time_ms)[0]
    segment = slice(waves["ST"][0], waves["T"][1])
    assert found.present
    assert found.voltage == pytest.approx(np.sqrt(np.mean(truth[segment] ** 2)), rel=0.2)
    assert abs(found.waveform[truth.argmax()]) == pytest.approx(voltage, rel=0.35)


def test_alternans_that_changes_phase_keeps_its_waveform():
    heart, numbers = drawn(500, variation=0.01, fs=128), np.arange(500)
    scores = 0.02 * (-1.0) ** (numbers + (numbers >= 250))
    beats = extract_beats(with_white(heart.ecg([(scores, heart.mode("T"))])), fs=128)
    assert np.abs(measure_alternans(beats).waveform).max() == pytest.approx(0.02, rel=0.2)


def alternans_of(size, **scene):
    ecg = simulate_ecg(200, fs=128, modes=[Mode("T", size, "alternans")], **scene)
    return measure_alternans(extract_beats(ecg.recording))


def test_alternans_shows_under_a_stretch_that_is_far_from_linear():
    assert alternans_of(0.005, rr_variation=0.08).k_score > 30  # A straight line leaves 7.


def test_a_tiny_alternation_needs_a_higher_k():
    weak, clear = (alternans_of(size, rr_variation=0.002, wander_mv=0) for size in (0.0015, 0.002))
    assert 3 < weak.k_score < 8 < clear.k_score
    assert (weak.present, clear.present) == (False, True)


def test_a_high_k_alone_is_no_alternans(monkeypatch):
    monkeypatch.setattr("ecgspca.measures.rhythms.alternans._p_value", lambda *_: 0.02)
    found = alternans_of(0.02)
    assert found.k_score > 8 and found.present is False


def test_with_a_third_of_the_beats_alternans_gives_a_reason():
    beats = extract_beats(simulate_ecg(250, fs=128).recording)
    used = beats.table["used"] & (beats.table.index % 3 == 0)
    matrix = beats.matrix[used[beats.table["used"]]]
    few = replace(beats, table=beats.table.assign(used=used), matrix=matrix)
    assert "Too many beats were left out" in measure_alternans(few).reason


def test_an_alternating_rr_interval_is_no_alternans():
    def measured(rr_variation):
        ecg = simulate_ecg(rr_s=0.8 + 0.02 * (-1) ** np.arange(256), rr_variation=rr_variation)
        return measure_alternans(extract_beats(ecg.recording))

    assert measured(0.025).k_score < 3
    assert "RR interval itself" in measured(0.003).reason


@pytest.mark.parametrize(
    ("record", "alternates"),
    [("34", True), ("91", True), ("33", True), ("88", True), ("52", False), ("39", False)],
)
def test_the_challenge_records(data, record, alternates):
    beats = extract_beats(data / f"twadb/twa{record}", lead="V5")
    assert measure_alternans(beats).present is alternates


def test_too_few_beats_give_null_and_the_reason(simulated):
    result = ecgspca.analyze(simulated.recording, duration=20)
    summary = result.summary()
    assert summary["alternans"]["k_score"] is summary["breathing"]["rate_per_min"] is None
    assert summary["alternans"]["present"] is None
    assert "64" in summary["alternans"]["reason"]
    assert "32 beats" in result.rhythms.spectra.reason


@pytest.mark.parametrize(("per_min", "warns"), [(18.75, True), (12, False)])
def test_breathing_at_a_quarter_of_the_heart_rate_casts_doubt_on_alternans(per_min, warns):
    modes = [Mode("QRS", 0.1, "breathing"), Mode("T", 0.02, "alternans")]
    recording = simulate_ecg(120, modes=modes, breathing_per_min=per_min).recording
    kinds = [text.kind for text in ecgspca.analyze(recording).rhythms.warnings]
    assert kinds == ["breathing_harmonic"] * warns


def test_the_alternans_spectrum_is_the_columns_mean_periodogram():
    rng = np.random.default_rng(0)
    numbers, series = np.sort(rng.choice(256, 200, replace=False)), np.zeros((512, 5))
    series[numbers] = rng.standard_normal((200, 5))
    expected = (np.abs(np.fft.rfft(series, axis=0) / 200) ** 2).mean(axis=1)
    np.testing.assert_allclose(_power(numbers + 7, series[numbers]), expected)


@pytest.mark.parametrize(("span", "used"), [(64, 64), (256, 256), (255, 230)])
def test_without_alternans_its_p_value_is_uniform_however_the_columns_go_together(span, used):
    rng, found = np.random.default_rng(0), []
    for _ in range(400):
        numbers = np.sort(rng.choice(span, used, replace=False))
        found.append(_p_value(numbers, rng.standard_normal((used, 20)).cumsum(axis=1), 1.0))
    assert kstest(found, "uniform").pvalue > 0.01


def test_a_faint_alternation_of_a_paced_rr_is_no_alternans():
    rr = 0.8 + 0.0004 * (-1) ** np.arange(256)
    recording = simulate_ecg(rr_s=rr, rr_variation=0, noise_mv=0.001).recording
    found = measure_alternans(extract_beats(recording))
    assert found.k_score > 8
    assert found.present is False


@pytest.mark.parametrize("breathes", [False, True])
def test_a_slow_wave_in_rr_is_not_breathing(breathes):
    rr = 0.8 * (1 + 0.04 * np.sin(2 * np.pi * 0.11 * 0.8 * np.arange(256)))
    modes = [Mode("QRS", 0.02, "breathing")] * breathes
    ecg = simulate_ecg(rr_s=rr, rr_variation=0, modes=modes, breathing_per_min=15, noise_mv=0.003)
    rate = derive_breathing(extract_beats(ecg.recording)).rate_per_min
    assert rate == (pytest.approx(15, abs=0.3) if breathes else None)


def test_a_mouse_breathes_eight_times_as_fast():
    ecg = simulate_ecg(150, modes=[Mode("QRS", 0.1, "breathing")], breathing_per_min=20)
    quick = Recording(ecg.recording.signal, 8 * ecg.recording.fs)
    breathing = derive_breathing(extract_beats(quick, species="mouse"))
    assert breathing.rate_per_min == pytest.approx(160, abs=3)
    assert breathing.time_s[-1] == pytest.approx(quick.duration, abs=0.5)
