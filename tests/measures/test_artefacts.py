"""Artefact shares, the budget, and the adjustment."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ecgspca
from benchmarks.scenarios import MODES, WIDE_BEAT, squared_sine
from ecgspca.components.adjustment import fit_adjustment
from ecgspca.components.patterns import mean_slope, timing_patterns
from ecgspca.measures.shares import ARTEFACTS, partition
from ecgspca.model import BeatModel
from ecgspca.simulate import NORMAL_BEAT, Mode, simulate_ecg

QUIET = {"rr_variation": 0, "noise_mv": 0.002}


def first(scene, **settings):
    recording = simulate_ecg(**QUIET | scene).recording
    return ecgspca.analyze(recording, n_components=1, **settings).diagnostics.components[0]


@pytest.mark.parametrize("beat", [NORMAL_BEAT, WIDE_BEAT])
@pytest.mark.parametrize(
    ("artefact", "scene", "settings"),
    [
        ("shift", {"rr_s": 0.8013}, {"preset": "paper"}),
        ("stretch", {"rr_variation": 0.04}, {}),
        ("baseline", {"wander_mv": 0.15}, {}),
    ],
)
def test_a_lone_artefact_is_named(artefact, scene, settings, beat):
    assert first(scene | {"beat": beat}, **settings).artefacts[artefact] > 0.8


@pytest.mark.parametrize("wave", ["P", "QRS", "ST", "T"])
def test_a_lone_mode_is_no_artefact_and_is_placed_in_its_wave(wave):
    profile = first({"modes": [Mode(wave, 0.04)], "noise_mv": 0.01})
    assert sum(profile.artefacts.values()) < 0.2
    assert max(profile.wave_energy, key=profile.wave_energy.get) == wave
    assert sum(profile.wave_energy.values()) == pytest.approx(1)


def test_a_height_that_follows_rr_is_no_stretch_and_adjusting_says_what_it_took():
    scene = {"modes": [Mode("QRS", 0.15, rr_correlation=0.8)], "rr_variation": 0.01}
    profile = first(scene)
    assert profile.rr_correlation["before"] == pytest.approx(0.8, abs=0.07)
    assert profile.artefacts["stretch"] < 0.2
    ecg = simulate_ecg(**QUIET | scene)
    adjusted = ecgspca.analyze(ecg.recording, adjust=True)
    assert squared_sine(adjusted, ecg) < 0.01
    assert np.abs(adjusted.components[0]).max() == pytest.approx(0.15 * 0.6, rel=0.15)
    assert "rate_dependence" in [text.kind for text in adjusted.warnings]


def test_stretch_is_named_though_the_mean_is_noisy():
    recording = simulate_ecg(60, noise_mv=0.04, rr_variation=0.06).recording
    profile = ecgspca.analyze(recording, n_components=1).diagnostics.components[0]
    assert profile.artefacts["stretch"] > 0.8  # The mean's plain slope gives 0.66.


def test_a_shift_that_follows_rr_is_neither_stretch_nor_a_change_with_rate():
    # Rounding R to a sample also changes its intervals.
    recording = simulate_ecg(rr_variation=0.003, noise_mv=0.002).recording
    analysis = ecgspca.analyze(recording, preset="paper", n_components=1)
    adjustment, beats = analysis._rows.adjustment, analysis.beats
    parted = partition(beats, adjustment, np.cov(beats.matrix.T), adjustment.plain_rate.curves)
    assert parted.budget(analysis.components)["stretch"] < 0.005
    assert parted.other_rate_share < 0.01


@pytest.fixture(scope="module")
def made_of_parts():
    """Beats that are a sum of known parts, and what each adds to the variance of those after it.

    Shift, baseline error and the mode all go with RR or with each other, and overlap in shape.
    """
    beats = ecgspca.extract_beats(simulate_ecg(600, rr_variation=0.03, noise_mv=0.002).recording)
    mean, time_ms, rng = beats.matrix.mean(axis=0), beats.time_ms, np.random.default_rng(0)
    slope, rr = mean_slope(beats, mean), beats.used_times()[2]
    rr = (rr - rr.mean()) / rr.std()
    shift, tent, mode = rng.standard_normal((3, len(rr)))
    parts = {
        "stretch": np.outer(rr, 0.02 * timing_patterns(beats, slope)[0][4]),
        "shift": np.outer(0.6 * rr + 0.8 * shift, 0.45 * slope),
        "baseline": np.outer(0.6 * shift + 0.8 * tent, 0.015 * (1 - np.abs(time_ms) / 800)),
        "pc_1": np.outer(mode, 0.04 * np.exp(-0.5 * ((time_ms - 260) / 45) ** 2)),
        "rest": rng.normal(0, 0.008, beats.matrix.shape),
    }
    left = [sum(list(parts.values())[first:]).var(axis=0).sum() for first in range(len(parts))]
    shares = dict(zip(parts, -np.diff([*left, 0]) / left[0], strict=True))
    return replace(beats, matrix=mean + sum(parts.values())), parts, shares


def test_the_budget_counts_nothing_twice(made_of_parts):
    beats, parts, shares = made_of_parts
    assert min(shares.values()) > 0.08
    adjustment = fit_adjustment(BeatModel(beats))
    parted = partition(beats, adjustment, np.cov(beats.matrix.T), adjustment.plain_rate.curves)
    # The second component is the first again, but for some noise, and so has nothing to add.
    mode = parts["pc_1"][np.abs(parts["pc_1"]).max(axis=1).argmax()]
    budget = parted.budget(np.array([mode, mode + parts["rest"][0]]))
    assert budget == pytest.approx(dict.fromkeys(budget, 0) | shares, abs=0.025)


@pytest.mark.parametrize(
    "settings", [{}, {"adjust": True}, {"preset": "paper"}, {"timebase": "fixed"}]
)
def test_the_budget_names_artefacts_then_components_then_the_rest(simulated, settings):
    budget = ecgspca.analyze(simulated.recording, **settings).diagnostics.budget
    assert list(budget) == [*ARTEFACTS, "pc_1", "pc_2", "pc_3", "rest"]
    assert sum(budget.values()) == pytest.approx(1)


def test_the_budget_gives_stretch_the_variance_that_it_adds():
    steady, varied = (
        ecgspca.analyze(simulate_ecg(modes=[MODES["T"]], rr_variation=v).recording)
        for v in (0, 0.03)
    )
    added = 1 - (steady.variability.total / varied.variability.total) ** 2
    assert varied.diagnostics.budget["stretch"] == pytest.approx(added, abs=0.05)


def test_real_artefacts_are_flagged(data):
    stretched = ecgspca.analyze(data / "mitdb/113").summary()["components"][0]
    assert stretched["artefacts"]["stretch"] > 0.5
    shifted = ecgspca.analyze(data / "mitdb/220", duration=120, preset="paper").summary()
    assert shifted["components"][0]["artefacts"]["shift"] > 0.8


def test_a_first_component_that_is_an_artefact_is_a_warning():
    recording = simulate_ecg(100, modes=[Mode("T", 0.01)], rr_variation=0.05).recording
    plain, adjusted = (ecgspca.analyze(recording, adjust=adjust) for adjust in (False, True))
    (warning,) = (text for text in plain.warnings if text.kind == "artefact")
    assert "stretch" in warning
    assert "artefact" not in [text.kind for text in adjusted.warnings]
    shown = plain.diagnostics.adjusted_components
    assert_allclose(np.abs(shown), np.abs(adjusted.components), atol=1e-9)
