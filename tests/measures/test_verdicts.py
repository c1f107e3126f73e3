"""What a component follows, its verdict, and whether it holds."""

from dataclasses import replace

import numpy as np
import pytest

import ecgspca
from benchmarks.real_beats import drawn, heart_of, with_white
from benchmarks.verdicts import generators, with_qt_memory
from ecgspca.measures.verdicts import judge, what_follows
from ecgspca.model import BeatModel
from ecgspca.model.design import memories
from ecgspca.simulate import Mode, simulate_ecg

N_BEATS = 380


@pytest.fixture(scope="module")
def beats():
    """Five minutes with ectopic beats, and an RR that wanders and goes with breathing."""
    rng, places = np.random.default_rng(1), np.arange(N_BEATS)
    wander = np.convolve(rng.standard_normal(N_BEATS + 29), np.ones(30) / 30**0.5, "valid")
    rr = 0.8 + 0.02 * wander + 0.02 * np.sin(2 * np.pi * 0.2 * places)
    modes = [Mode("QRS", 0.05, "breathing")]
    ecg = simulate_ecg(N_BEATS, rr_s=rr, rr_variation=0.01, modes=modes, ectopic_share=0.02)
    return ecgspca.extract_beats(ecg.recording)


def causes(beats):
    """Return a series of SD 1 for each cause."""
    times, all_times = beats.used_times()[0], beats.table["time_s"].to_numpy()
    ages = times[:, None] - all_times[1:]
    weights = np.exp(-np.abs(ages) / 45) * (ages >= 0)
    intervals = np.diff(all_times)
    series = {
        "heart_rate": weights @ (intervals - intervals[:50].mean()),
        "drift": np.cos(2 * np.pi * times / 170),
        "breathing": np.sin(2 * np.pi * 0.25 * times + 1),
    }
    return {name: (values - values.mean()) / values.std() for name, values in series.items()}


@pytest.mark.parametrize("share", [0.3, 0.9])
@pytest.mark.parametrize("cause", ["heart_rate", "drift", "breathing"])
def test_a_planted_share_goes_to_its_cause(beats, cause, share):
    noise = np.random.default_rng(0).standard_normal((beats.n_used, 9))
    scores = share**0.5 * causes(beats)[cause][:, None] + (1 - share) ** 0.5 * noise
    model = BeatModel(beats)
    used = model.whole.epochs.used
    memory = model.design.best_memory(scores[used], memories(beats)[used])
    model.design = replace(model.design, memory=memory)  # These scores are not the beats' own.
    found = what_follows(model, scores)
    typical = {name: np.median([shares[name] for shares in found]) for name in found[0]}
    assert typical == pytest.approx(dict.fromkeys(typical, 0) | {cause: share}, abs=0.12)


@pytest.mark.parametrize("duration", [35, 300])
def test_random_scores_follow_nothing(beats, duration):
    few = ecgspca.extract_beats(beats.recording, duration=duration)
    found = what_follows(BeatModel(few), np.random.default_rng(0).standard_normal((few.n_used, 40)))
    assert np.mean([any(shares.values()) for shares in found]) <= 0.1


def test_the_t_wave_may_show_a_breathing_that_the_complexes_do_not():
    recording = simulate_ecg(120, modes=[Mode("T", 0.04, "breathing")]).recording
    assert ecgspca.analyze(recording, adjust=True).verdicts[0].verdict == "breathing"


def test_a_slow_wave_in_rr_is_heart_rate_and_not_breathing():
    rr = 0.8 * (1 + 0.04 * np.sin(2 * np.pi * 0.11 * 0.8 * np.arange(200)))
    waving = ecgspca.extract_beats(simulate_ecg(200, rr_s=rr, rr_variation=0.002).recording)
    before = waving.used_times()[1]
    scores = before / before.std() + np.random.default_rng(0).normal(0, 0.3, waving.n_used)
    assert what_follows(BeatModel(waving), scores[:, None])[0]["heart_rate"] > 0.8


def test_what_adjusting_leaves_of_the_stretch_is_an_artefact():
    # RR moves the T wave by more than its width.
    recording = simulate_ecg(60, rr_variation=0.12, noise_mv=0.004).recording
    analysis = ecgspca.analyze(recording, adjust=True)
    first = analysis.diagnostics.components[0]
    assert first.p_value < 0.05 and not first.is_artefact
    assert {one.verdict for one in analysis.verdicts} <= {"artefact", "noise"}


def test_a_wave_of_45_beats_is_drift_to_the_verdict_and_to_the_measures():
    heart = drawn(rr=0.62, variation=0.01)
    scores = 0.04 * 2**0.5 * np.sin(2 * np.pi * heart.r_times / 28)
    signal = with_white(heart.ecg([(scores, heart.mode("T"))]))
    analysis = ecgspca.analyze(signal, fs=heart.fs, adjust=True, n_components=1)
    assert analysis.verdicts[0].follows["drift"] > 0.9
    assert analysis.shape.drift > 4 * analysis.shape.variability


@pytest.mark.parametrize("mean", ["fading", "plain"])
def test_a_t_wave_that_follows_a_mean_of_rr_is_no_shape_variability(mean):
    heart, count = drawn(300, variation=0.04), 19  # 15 s
    weights = np.ones(count) if mean == "plain" else np.exp(-np.arange(200) / count)
    scores = np.convolve(np.append(0, heart.rr - 0.8), weights)[: heart.n_beats]
    signal = with_white(heart.ecg([(0.04 * scores / scores.std(), heart.mode("T"))]))
    analysis = ecgspca.analyze(signal, fs=heart.fs, adjust=True, n_components=1)
    assert analysis.verdicts[0].verdict == "heart rate"
    assert analysis.shape.variability < 0.0015 and analysis.shape.drift < 0.004


def test_a_constant_rr_explains_nothing():
    paced = ecgspca.extract_beats(simulate_ecg(150, rr_variation=0, noise_mv=0).recording)
    (shares,) = what_follows(BeatModel(paced), np.linspace(-1.7, 1.7, paced.n_used)[:, None])
    assert shares == pytest.approx({"heart_rate": 0, "drift": 1, "breathing": 0}, abs=0.02)


def test_each_kind_of_component_gets_its_verdict():
    modes = [Mode("T", 0.05), Mode("QRS", 0.07, "breathing")]
    recording = simulate_ecg(200, modes=modes, rr_variation=0.005, wander_mv=0.02).recording
    found = ecgspca.analyze(recording, adjust=True).verdicts
    assert [one.verdict for one in found] == ["unexplained", "breathing", "noise"]
    assert [one.holds for one in found[:2]] == [True, True]


def test_three_shares_are_enough_for_a_verdict_of_artefact():
    analysis = ecgspca.analyze(simulate_ecg(80, rr_variation=0.05).recording, n_components=1)
    (profile,) = analysis.diagnostics.components
    three = {name: profile.artefacts[name] for name in ("stretch", "shift", "baseline")}
    saved = replace(analysis.diagnostics, components=(replace(profile, artefacts=three),))
    assert judge(BeatModel(analysis.beats), analysis.fit, saved)[0].verdict == "artefact"


@pytest.mark.parametrize("adjust", [False, True])
@pytest.mark.parametrize(("later", "persistence"), [(1, 1), (0.5, 0.9), (0, 0.1)])
def test_persistence_is_the_agreement_with_the_weaker_half(later, persistence, adjust):
    # At half the size, the later half has 0.63 of the whole's SD: 2 · 0.63 / (1 + 0.63²) = 0.9.
    first, second = (
        simulate_ecg(90, modes=[Mode("T", 0.1 * size)], rr_variation=0, seed=3).recording.signal
        for size in (1, later)
    )
    analysis = ecgspca.analyze(np.append(first, second), fs=360, n_components=1, adjust=adjust)
    assert analysis.verdicts[0].persistence == pytest.approx(persistence, abs=0.1)
    assert analysis.verdicts[0].holds is (later > 0)


def test_what_a_short_record_cannot_tell_is_none(beats):
    brief, short = (ecgspca.analyze(beats.recording, duration=s).verdicts[0] for s in (10, 40))
    assert {*brief.follows.values(), brief.persistence, brief.holds} == {None}
    assert [share is None for share in short.follows.values()] == [False, False, True]


def test_a_real_drift_in_too_few_beats_for_shares_is_no_artefact():
    heart = drawn(26, variation=0.01)
    scores = 0.08 * np.linspace(-1.7, 1.7, heart.n_beats)
    signal = with_white(heart.ecg([(scores, heart.mode("T"))]))
    (found,) = ecgspca.analyze(signal, fs=heart.fs, n_components=1).verdicts
    assert found.verdict == "unexplained" and found.follows["drift"] is None


def test_the_shares_are_the_same_when_the_series_are_split_in_blocks(beats, monkeypatch):
    model = BeatModel(beats)
    noise = np.random.default_rng(0).standard_normal((beats.n_used, 3))
    scores = np.column_stack(list(causes(beats).values())) + noise
    at_once = what_follows(model, scores)
    monkeypatch.setattr("ecgspca.model.design._BLOCK_VALUES", 2 * beats.n_used)
    assert what_follows(model, scores) == [pytest.approx(shares) for shares in at_once]


@pytest.mark.parametrize("record", ["mitdb/113", "qtdb/sel306"])
def test_qt_that_remembers_rr_is_never_unexplained(data, record):
    recording = with_qt_memory(heart_of(record), np.random.default_rng(0))
    verdicts = [one.verdict for one in ecgspca.analyze(recording, adjust=True).verdicts]
    assert "heart rate" in verdicts and "unexplained" not in verdicts


def test_what_the_known_causes_leave_of_a_remembered_rr_is_not_unexplained(data):
    ((heart, rng),) = generators(["qtdb/sel16265"], 30)
    analysis = ecgspca.analyze(with_qt_memory(heart, rng, memory_s=30), adjust=True)
    named = [one for one in analysis.verdicts if one.verdict != "noise"]
    assert {one.verdict for one in named} == {"heart rate"}
    assert min(sum(one.follows.values()) for one in named) < 0.5  # The shares alone are too small.
