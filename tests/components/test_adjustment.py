"""The patterns of the artefacts, and the adjustment."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ecgspca
from benchmarks.scenarios import MODES, scenario, squared_sine
from benchmarks.verdicts import phase_shares
from ecgspca.components.adjustment import fit_adjustment, project_out
from ecgspca.components.fit import Rows
from ecgspca.components.patterns import baseline_patterns, fit_rate_model, floor_of, wave_times_ms
from ecgspca.model import BeatModel
from ecgspca.simulate import Mode, Wave, simulate_ecg


def test_the_adjusted_covariance_is_that_of_the_adjusted_rows(analysis):
    adjustment = fit_adjustment(BeatModel(analysis.beats))
    rows = adjustment.rows(analysis.beats.matrix, slice(None))
    assert_allclose(adjustment.covariance, np.cov(rows.T, aweights=adjustment.weights), atol=1e-12)


def test_the_floor_of_a_wave_on_a_tent_is_the_tent(analysis):
    patterns, time_ms = baseline_patterns(analysis.beats), analysis.beats.time_ms
    tent = 1 - np.abs(time_ms - analysis.beats.qrs_onset_ms) / 800
    wave = np.exp(-0.5 * ((time_ms - 260) / 45) ** 2)
    assert_allclose(floor_of(tent + wave, patterns) @ patterns, tent, atol=0.03)


@pytest.mark.parametrize(
    "settings", [{}, {"method": "standard"}, {"preset": "paper"}, {"timebase": "fixed"}]
)
@pytest.mark.parametrize("mode", [*MODES.values(), Mode([Wave("ST-T", 220, 90, 1)], 0.03)])
def test_adjusting_recovers_a_mode_under_stretch_and_wander(mode, settings):
    ecg = simulate_ecg(modes=[mode], wander_mv=0.1, noise_mv=0.01, rr_variation=0.04)
    adjusted = ecgspca.analyze(ecg.recording, adjust=True, **settings)
    assert squared_sine(adjusted, ecg) < 0.03
    planted = ecg.scores[adjusted.beats.table["used"], 0]
    assert abs(np.corrcoef(adjusted.scores[:, 0], planted)[0, 1]) > 0.93
    assert np.abs(adjusted.components[0]).max() == pytest.approx(mode.sd_mv, rel=0.2)


def test_adjusting_leaves_the_matrix_and_the_mean_and_ignores_the_seed(simulated, analysis):
    adjusted = ecgspca.analyze(simulated.recording, adjust=True, seed=5)
    assert_allclose(adjusted.beats.matrix, analysis.beats.matrix, atol=1e-12)
    assert_allclose(adjusted.mean, analysis.mean)
    assert_allclose(np.abs(analysis.diagnostics.other_pc1), np.abs(adjusted.components[0]))
    assert_allclose(np.abs(adjusted.diagnostics.other_pc1), np.abs(analysis.components[0]))


@pytest.mark.parametrize("wave", MODES)
def test_recovery_in_recorded_noise(data, wave):
    scenes = [scenario(seed, [MODES[wave]]) for seed in range(5)]
    errors = [squared_sine(ecgspca.analyze(ecg.recording, adjust=True), ecg) for ecg in scenes]
    assert np.median(errors) <= 0.02


def adjusted_covariance(ecg):
    beats = ecgspca.extract_beats(ecg.recording)
    return np.linalg.eigh(fit_adjustment(BeatModel(beats)).covariance), beats


def test_flattening_keeps_wander_out_of_a_mode(data):
    (_, vectors), beats = adjusted_covariance(ecg := scenario(2, [MODES["ST"]]))
    truth = ecg.mode_curves(beats.time_ms)[0]
    assert (vectors[:, -1] @ truth) ** 2 > 0.97 * truth @ truth  # The regression alone has 0.94.


def test_wander_is_not_given_back_to_a_mode_that_is_not_locked(data):
    (values, _), _ = adjusted_covariance(scenario(1))
    assert np.sqrt(values[-1] / len(values)) < 0.0037  # By regression it has 0.0043.


def test_projecting_a_covariance_is_projecting_its_rows():
    rows, filters, patterns = np.split(np.random.default_rng(0).standard_normal((34, 9)), [30, 32])
    expected = np.cov((rows - rows @ filters.T @ patterns).T)
    assert_allclose(project_out(np.cov(rows.T), filters, patterns), expected, atol=1e-9)


@pytest.mark.parametrize("n_points", [64, 512])
def test_the_adjusted_root_is_one_of_the_covariance_for_few_rows_and_many(simulated, n_points):
    rows = Rows(ecgspca.extract_beats(simulated.recording, n_points=n_points, r_position=20))
    assert_allclose(rows.adjusted.covariance, rows.adjustment.covariance, atol=1e-12)


@pytest.fixture(scope="module")
def aliased():
    """An ECG with a T mode, of which every tenth sample is kept without a filter."""
    ecg = simulate_ecg(200, fs=800, modes=[Mode("T", 0.006)], rr_variation=0.002, noise_mv=0.002)
    return ecg, ecgspca.Recording(ecg.recording.signal[::10], 80)


def test_aliasing_is_named_and_adjusting_finds_the_mode_under_it(aliased):
    ecg, recording = aliased
    plain, adjusted = (ecgspca.analyze(recording, adjust=adjust) for adjust in (False, True))
    share = plain.diagnostics.components[0].artefacts["sampling"]
    assert share > 0.5
    assert share == pytest.approx(phase_shares(plain, harmonics=2)[0], abs=0.15)
    assert plain.diagnostics.budget["sampling"] > 0.2
    assert phase_shares(adjusted, harmonics=2).max() < 0.05
    assert squared_sine(adjusted, ecg) < 0.05


def test_the_phase_is_counted_from_the_first_sample_read(aliased):
    whole, late = (sampling_rms(aliased[1], start=start) for start in (0, 20.003))
    assert late == pytest.approx(whole, rel=0.1) and whole > 0


def sampling_rms(recording, **settings):
    rate = fit_rate_model(BeatModel(ecgspca.extract_beats(recording, **settings)))
    return np.linalg.norm(rate.curves[rate.n_rate :])


@pytest.mark.parametrize("settings", [{"alignment": "sample"}, {"duration": 20}])
def test_without_a_phase_or_enough_beats_nothing_is_sampling(aliased, settings):
    assert sampling_rms(aliased[1], **settings) == 0


@pytest.mark.parametrize("rr_s", [0.75, 0.667])
@pytest.mark.parametrize(("wave", "sd_mv"), [("T", 0.04), ("QRS", 0.06)])
def test_alternans_at_a_paced_rate_is_not_taken_for_sampling(rr_s, wave, sd_mv):
    # R's place between two samples alternates too, or its second harmonic does.
    modes = [Mode(wave, sd_mv, "alternans")]
    ecg = simulate_ecg(200, fs=250, rr_s=rr_s, rr_variation=0, modes=modes)
    analysis = ecgspca.analyze(ecg.recording, adjust=True, n_components=1)
    size = np.sqrt(np.mean(ecg.mode_curves(analysis.beats.time_ms) ** 2))
    assert analysis.shape.variability == pytest.approx(size, rel=0.12)
    assert np.sqrt(np.mean(analysis.components**2)) == pytest.approx(size, rel=0.12)


@pytest.mark.parametrize("record", ["808", "856", "865"])
def test_no_adjusted_component_of_an_aliased_record_follows_the_phase(data, record):
    analysis = ecgspca.analyze(data / "svdb" / record, lead=0, duration=300, adjust=True)
    assert phase_shares(analysis).max() < 0.35


def test_a_mouses_windows_are_a_humans_in_its_own_time(analysis):
    human = analysis.beats
    settings = human.settings.model_copy(update={"species": "mouse"})
    times = {
        name: getattr(human, name) * settings.time_scale
        for name in ("time_ms", "qrs_onset_ms", "qrs_offset_ms")
    }
    found = wave_times_ms(replace(human, settings=settings, **times))
    expected = settings.time_scale * np.array(list(wave_times_ms(human).values()))
    assert_allclose(list(found.values()), expected)
