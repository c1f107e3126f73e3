"""How the design shares a change between heart rate and drift, and what it gives to sampling."""

from dataclasses import replace

import numpy as np
import pytest

import ecgspca
from ecgspca.model.design import Design, memories, sampling_share, sampling_terms
from ecgspca.simulate import simulate_ecg

NUMBERS = np.arange(300)
QUICK, NOISE = np.random.default_rng(0).standard_normal((2, 300))
SLOW = np.cos(NUMBERS / 25)
NONE = np.empty((300, 0))
DESIGN = Design(NUMBERS, (slice(None),), np.ones(300), (QUICK + SLOW)[:, None], NONE, NONE)


def shares(series):
    split = DESIGN.split(series[:, None])
    explained, by_chance = split.sums()
    return (explained - by_chance)[1:, 0] / (split.stages[0] ** 2).sum()


def test_a_drift_that_resembles_rr_stays_drift():
    drift = SLOW + np.cos(NUMBERS / 14)
    assert shares(drift + 0.1 * NOISE) == pytest.approx([0, 1], abs=0.05)


def test_what_follows_only_the_quick_change_of_rr_makes_no_drift():
    assert shares(QUICK + 0.1 * NOISE) == pytest.approx([1, 0], abs=0.08)


def test_random_series_follow_no_mean_of_rr():
    series, candidates = np.random.default_rng(1).standard_normal((2, 300, 6))
    assert not DESIGN.best_memory(series, candidates).size


def test_a_gap_is_no_slow_heart():
    beats = ecgspca.extract_beats(simulate_ecg(60, fs=128).recording)
    times = beats.table["time_s"]
    later = replace(beats, table=beats.table.assign(time_s=times + 30 * (times > 20)))
    np.testing.assert_allclose(memories(later), memories(beats), atol=0.01)


def test_places_of_r_that_hardly_vary_give_no_terms():
    assert sampling_terms(NUMBERS + 0.003 * QUICK).shape == (300, 0)


@pytest.mark.parametrize(
    ("explained", "places", "share"),
    [(4, QUICK, 1), (0.2, QUICK, 0), (4, NUMBERS / 2, 0.25), (4, 0.05 * QUICK, 0.25)],
    ids=["random", "by chance", "alternating", "nearly fixed"],
)
def test_sampling_explains_all_only_where_the_place_of_r_is_random(explained, places, share):
    assert sampling_share(*np.c_[[explained, 0.1, 0.5]], places) == pytest.approx([share])
