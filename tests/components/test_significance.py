"""P-values, stability and bands."""

from types import SimpleNamespace

import numpy as np
import pytest

import ecgspca
from benchmarks.scenarios import MODES, first_p_value, scenario
from ecgspca._util.arrays import unit_length
from ecgspca.components.significance import Chance, p_values
from ecgspca.measures.profiles import lock_test
from ecgspca.simulate import Mode, simulate_ecg


def adjusted(ecg, **settings):
    return ecgspca.analyze(ecg.recording, adjust=True, **settings)


@pytest.mark.parametrize("noise", ["white", "red", "bursts"])
def test_noise_is_seldom_significant(noise):
    found = []
    for seed in range(8):
        white = np.random.default_rng(seed).normal(0, 0.02, 40_000)
        samples = {
            "white": white,
            "red": np.convolve(white, np.hanning(25), "same") / 3,
            "bursts": white * np.repeat(np.exp(25 * white[:200]), 200),
        }[noise]
        ecg = simulate_ecg(120, noise=samples, noise_mv=0.002, wander_mv=0.05, seed=seed)
        found.append(first_p_value(adjusted(ecg, n_components=1)) < 0.05)
    assert sum(found) <= 1


def test_in_recorded_noise_a_mode_is_found_and_none_is_invented(data):
    assert all(first_p_value(adjusted(scenario(1, [mode]))) < 0.05 for mode in MODES.values())
    assert sum(first_p_value(adjusted(scenario(seed))) < 0.05 for seed in range(10)) <= 1


def test_two_planted_modes_are_significant_and_stable_and_the_third_is_not():
    ecg = simulate_ecg(
        modes=[Mode("T", 0.05), Mode("QRS", 0.04)], wander_mv=0.03, rr_variation=0.005
    )
    profiles = adjusted(ecg).diagnostics.components
    assert [profile.p_value < 0.05 for profile in profiles] == [True, True, False]
    assert [profile.stability > 0.9 for profile in profiles] == [True, True, False]


def test_the_band_holds_the_truth_and_narrows_with_more_beats():
    held, widths = [], {}
    for n_beats, seed in [(100, 0), (100, 1), (100, 2), (100, 3), (900, 0)]:
        ecg = simulate_ecg(n_beats, modes=[Mode("T", 0.05)], rr_variation=0, seed=seed)
        result = ecgspca.analyze(ecg.recording, n_components=1)
        low, high = result.diagnostics.components[0].band
        truth = ecg.mode_curves(result.beats.time_ms)[0]
        held.append(((low <= truth) & (truth <= high))[truth > 0.01].mean())
        widths[n_beats] = (high - low).mean()
    assert np.mean(held) > 0.75
    assert widths[900] < 0.6 * widths[100]


def test_in_muscle_noise_the_real_rows_are_no_stronger_than_the_draws(data):
    ratios = []
    for seed in range(5):
        analysis = adjusted(scenario(seed, n_beats=200), n_components=1)
        test = lock_test(analysis.beats, analysis._rows.adjustment)
        draws = np.linalg.eigvalsh(list(test.draws(20, np.random.default_rng(0))))[:, -1]
        ratios.append(np.linalg.norm(test._real, 2) ** 2 / draws.mean())
    assert 0.93 < np.mean(ratios) < 1.02


def test_wander_is_not_significant_for_a_sliver_of_a_real_mode():
    analysis = adjusted(simulate_ecg(100, modes=[Mode("T", 0.05)]), n_components=1)
    adjustment, mode = analysis._rows.adjustment, unit_length(analysis.components[0])
    components = np.array([adjustment.patterns[0] + 0.03 * mode, mode])
    wander, real = p_values(lock_test(analysis.beats, adjustment), components, 0)
    assert real < 0.05 < wander


def test_ten_draws_that_happen_to_agree_settle_nothing():
    largest = [*np.linspace(0.99, 1.01, 10), *np.linspace(0.95, 1.05, 89)]
    test = SimpleNamespace(draws=lambda *_: iter(np.array(largest, "f4")[:, None, None]))
    assert Chance(test, 99, None).count_above(1.035) == sum(value >= 1.035 for value in largest)


def test_the_seed_decides_the_draws():
    ecg = simulate_ecg(
        80, noise=np.convolve(np.random.default_rng(0).normal(0, 0.01, 30_000), np.ones(9))
    )
    p = [first_p_value(adjusted(ecg, seed=seed)) for seed in (1, 1, 2, 3)]
    assert p[0] == p[1]
    assert len(set(p)) > 1


def test_a_few_beats_have_no_stability(simulated):
    profile = ecgspca.analyze(simulated.recording, duration=10).diagnostics.components[0]
    assert (profile.stability, profile.band) == (None, None)


@pytest.mark.parametrize("n_beats", [40, 150])
def test_the_shortcuts_count_what_all_the_eigenvalues_would(n_beats):
    analysis = adjusted(simulate_ecg(n_beats, wander_mv=0.05), n_components=1)
    test = lock_test(analysis.beats, analysis._rows.adjustment)
    grams = np.array(list(test.draws(99, np.random.default_rng(0))), dtype=float)
    largest = np.sort(np.linalg.eigvalsh(grams)[:, -1])
    between = (largest[1:] + largest[:-1])[[0, 20, 50, 94, 97]] / 2
    shared = Chance(test, 99, np.random.default_rng(0))
    for strength in (3 * largest[-1], *between, 1.02 * largest[-1], largest[0] / 3):
        expected = (largest >= strength).sum()
        assert Chance(test, 99, np.random.default_rng(0)).count_above(strength) == expected
        assert shared.count_above(strength) == expected
