"""A second population is left out if it comes early, and pointed out if it stays."""

import numpy as np
import pytest

from ecgspca import Recording, extract_beats
from tests.beats.detection.cases import recorded
from tests.beats.test_selection import labels_of

N_BEATS = 240
BEAT = np.arange(N_BEATS)
SOME = np.isin(BEAT, np.arange(5, N_BEATS - 5, 10) + np.arange(23) % 4)


@pytest.fixture(scope="module", params=["103", "112"])
def planted(data, request):
    """Real beats on a planted rhythm, with a wave of `t_mv` added to each ST-T segment."""
    case = recorded(data / "mitdb" / request.param, seconds=260)
    lags = np.arange(-90, 180)
    rows = case.signal[np.rint(case.beats[1 : N_BEATS + 1] * 360).astype(int)[:, None] + lags]
    rows = rows - np.linspace(rows[:, :9].mean(axis=1), rows[:, -9:].mean(axis=1), len(lags)).T

    def plant(t_mv, earliness):
        starts = np.rint(np.cumsum(300 * (1 - earliness) * np.ones(N_BEATS))).astype(int)
        signal = np.random.default_rng(0).normal(0, 0.01, starts[-1] + 400)
        beats = rows + np.outer(t_mv, np.exp(-0.5 * ((lags - 85) / 22) ** 2))
        np.add.at(signal, starts[:, None] + np.arange(len(lags)), beats)
        return extract_beats(Recording(signal, 360))

    return plant


def is_warned(beats):
    return "two_populations" in [warning.kind for warning in beats.warnings]


def test_slightly_early_beats_with_another_t_wave_are_left_out(planted):
    beats = planted(-0.35 * SOME, 0.1 * SOME)
    assert not beats.table["used"][SOME].any()
    assert np.flatnonzero(beats.limit_ratios["population"] > 1).tolist() == BEAT[SOME].tolist()
    assert not is_warned(beats)


def test_the_same_beats_on_time_stay_with_a_warning(planted):
    beats = planted(-0.3 * (BEAT % 5 == 0), 0)
    assert beats.n_used > 0.9 * N_BEATS
    assert "20% have another shape" in beats.warnings[0]
    assert "exclude them" in beats.warnings[0]


def test_two_states_stay_and_are_told_from_scattered_beats(planted):
    beats = planted(-0.3 * (BEAT >= 150), 0)
    assert beats.n_used > 0.9 * N_BEATS
    assert "in runs, the longest from 126 to 199 s" in beats.warnings[0]


@pytest.mark.parametrize(
    ("scores", "earliness"),
    [
        pytest.param((-1.0) ** BEAT, 0.02, id="alternans"),
        pytest.param(np.sin(1.3 * BEAT), 0.08, id="breathing"),
        pytest.param(np.random.default_rng(1).normal(0, 0.6, N_BEATS), 0.08, id="follows RR"),
    ],
)
def test_alternans_and_ordinary_variation_stay(planted, scores, earliness):
    beats = planted(0.2 * scores, earliness * scores)
    assert "population" not in beats.excluded
    assert beats.n_used > 0.85 * N_BEATS
    assert not is_warned(beats)


def test_runs_of_early_beats_stay_if_the_rate_glides_into_them(planted):
    wave = np.sin(0.5 * BEAT)
    assert "population" not in planted(0.3 * (wave > 0.3), 0.09 * wave).excluded


def test_the_short_intervals_of_real_deep_breathing_are_no_ectopic_population(data):
    beats = extract_beats(data / "marsh/m5757", lead="ECG", start=418, duration=65)
    assert "population" not in beats.excluded


def test_ventricular_beats_with_a_nearly_normal_qrs(data):
    beats = extract_beats(data / "svdb/868")
    labels = labels_of(beats, data / "svdb/868")[beats.table["used"]]
    assert np.mean(labels == "V") < 0.015
    assert np.sum(labels == "N") > 1100


def test_the_ratios_to_the_limits_agree_with_the_reasons(data):
    beats = extract_beats(data / "mitdb/208", duration=300)
    reasons = beats.table["reason"].to_numpy()
    for code, ratio in beats.limit_ratios.items():
        assert (ratio[reasons == code] >= 1).all()
        assert not (ratio[reasons == ""] > 1).any()
    assert {"shape", "outlier"} <= set(reasons) & set(beats.limit_ratios)
