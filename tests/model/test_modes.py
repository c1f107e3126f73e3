"""The change by cause and the modes, against planted answers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import special_ortho_group

import ecgspca
from benchmarks.modes import REST, agreement, breathing_heart, in_marsh, with_mode
from benchmarks.real_beats import drawn, heart_of, stretch, usual_noise, with_white
from ecgspca._util.arrays import unit_length
from ecgspca.model.modes import _beyond_chance
from ecgspca.model.unmixing import rhythm_support, unmix
from ecgspca.results.record import Analysis
from ecgspca.simulate import simulate_ecg
from ecgspca.simulate.examples import _SCENES

WHITE = np.random.default_rng(7).standard_normal((3, 300))


def analysed(heart, *planted, noise_mv=0.005, **recording):
    signal = with_white(heart.ecg(planted), noise_mv)
    return Analysis(ecgspca.extract_beats(ecgspca.Recording(signal, heart.fs, **recording)))


def size_of(heart, scores, curve):
    lags = np.arange(-0.4, 0.6, 0.001)
    return scores.std() * np.sqrt((curve(lags) ** 2).sum() / 1000 / np.median(heart.rr))


def breathing(arrhythmia_s=0.03):
    return breathing_heart(drawn(300), arrhythmia_s, np.random.default_rng(0))


@pytest.fixture(scope="module")
def person():
    """Four changes, one for each cause: the analysis, the heart, and what was planted."""
    heart, trace = breathing(0)
    heart = replace(heart, rr=heart.rr + 0.02 * WHITE[0, 1:])
    planted = {
        "breathing": (0.07 * trace, heart.mode("QRS")),
        "heart rate": (np.append(0, heart.rr - heart.rr.mean()), heart.mode("T")),
        "drift": (0.03 * np.sin(heart.r_times / 19), heart.mode("ST")),
        "other": (0.012 * WHITE[1], heart.mode("P")),
    }
    return analysed(heart, *planted.values()), heart, planted


def test_each_change_goes_to_its_cause(person):
    analysis, heart, planted = person
    measures = analysis.measures()
    for cause, change in planted.items():
        found = measures[f"shape_{cause.replace(' ', '_')}"]
        assert found == pytest.approx(size_of(heart, *change), rel=0.2), cause
    assert measures["shape_other"] < measures["shape_other_high"] < 1.5 * measures["shape_other"]


def test_each_change_is_one_mode_with_its_curve_and_its_scores(person):
    analysis, heart, planted = person
    modes, lags, rows = analysis.modes, analysis.beats.time_ms / 1000, heart.rows_of(analysis.beats)
    assert list(modes.sizes) == sorted(modes.sizes, reverse=True)
    assert modes.sizes[4:].max(initial=0) < modes.sizes[3] / 2
    np.testing.assert_allclose(modes.mean, heart.beat(lags), atol=0.015)
    for cause, (scores, curve) in planted.items():
        j = modes.causes.index(cause)
        assert unit_length(modes.curves[j]) @ unit_length(curve(lags)) > 0.93, cause
        assert np.corrcoef(modes.scores[:, j], scores[rows])[0, 1] > 0.75, cause
        assert modes.scores[:, j].std() == pytest.approx(1, abs=0.1)
        assert modes.in_both_halves[j], cause
    taller = modes.effects[modes.causes.index("breathing")]["qrs_height"]
    assert taller == pytest.approx(0.07 * np.ptp(heart.curve) / heart.curve.max(), rel=0.1)


def test_a_curve_keeps_a_sharp_change_and_is_clean_beside_it():
    def notch(lags):
        return np.exp(-(((lags - 0.045) / 0.004) ** 2) / 2)

    analysis = analysed(drawn(300, fs=500), (0.06 * WHITE[0], notch), noise_mv=0.01)
    (curve,), lags = analysis.modes.curves, analysis.beats.time_ms / 1000
    assert np.abs(curve).max() == pytest.approx(0.06, rel=0.15)  # Within 40 Hz, 0.04 are left.
    assert curve[(lags > 0.1) & (lags < 0.4)].std() < 0.0002  # The plain regression has 0.0006.


@pytest.mark.parametrize(("hertz", "size"), [(30, 0.1), (50, 0.3), (60, 0.3)])
def test_hum_stays_out_of_a_curve(hertz, size):
    heart = drawn(120)
    signal = with_white(heart.ecg([(0.03 * WHITE[1, :120], heart.mode("T"))]))
    signal += size * np.sin(2 * np.pi * (hertz + 0.02) * np.arange(len(signal)) / heart.fs)
    analysis = Analysis(ecgspca.extract_beats(signal, fs=heart.fs))
    truth = unit_length(heart.mode("T")(analysis.beats.time_ms / 1000))
    assert unit_length(analysis.modes.curves[0]) @ truth > 0.99


def test_a_weak_mode_is_not_enlarged_by_the_noise_in_its_scores():
    heart = drawn(600, fs=128)
    change = (0.006 * np.random.default_rng(3).standard_normal(600), heart.mode("T"))
    sizes = analysed(heart, change, noise_mv=0.01).modes.sizes
    assert sizes == pytest.approx([size_of(heart, *change)], rel=0.12)


@pytest.mark.parametrize(("n_beats", "pole"), [(56, 0), (150, 0.93)])
def test_a_random_series_gives_no_breathing_and_no_rate_by_chance(n_beats, pole):
    heart = drawn(n_beats, fs=128)
    for seed in (1, 2, 3 if pole else 10):
        scores = lfilter([1], [1, -pole], np.random.default_rng(seed).standard_normal(n_beats))
        analysis = analysed(heart, (0.04 * scores / scores.std(), heart.mode("QRS")))
        assert analysis.causes.breathing is analysis.rhythms.breathing.rate_per_min is None


def test_strong_modes_breed_no_weak_ones():
    recording = simulate_ecg(300, **_SCENES["healthy"][1]).recording
    assert len(Analysis(ecgspca.extract_beats(recording)).modes) == 3


@pytest.mark.usefixtures("data")
def test_sixty_unchanged_beats_in_bursts_of_noise_have_no_mode():
    # Each of these draws gives one if its noisy beats, or its weakest series, are trusted too far.
    heart = heart_of("mitdb/117").lasting(62)
    for seed in (3, 7, 11, 16, 19):
        signal = heart.ecg()
        signal += usual_noise(len(signal), heart.fs, np.random.default_rng(seed))
        analysis = Analysis(ecgspca.extract_beats(signal, fs=heart.fs))
        assert analysis.shape.variability == analysis.causes.heart_rate == 0


def test_chance_seldom_gives_an_effect():
    rng = np.random.default_rng(0)
    terms = np.linalg.qr(rng.standard_normal((300, 10)))[0]
    effects = (terms @ rng.standard_normal((10, 60)) for _ in range(100))
    assert sum(_beyond_chance(effect, 10).shape[1] for effect in effects) <= 1


@pytest.mark.parametrize("arrhythmia_s", [0, 0.03])
def test_breathing_keeps_its_size_with_sinus_arrhythmia(arrhythmia_s):
    heart, trace = breathing(arrhythmia_s)
    causes = analysed(heart, change := (0.03 * trace, heart.beat)).causes
    assert causes.breathing == pytest.approx(size_of(heart, *change), rel=0.07)


def test_a_random_gain_is_no_breathing_alone_or_beside_it():
    heart, trace = breathing(0)
    size = size_of(heart, 0.03 * trace, heart.beat)
    alone, both = (
        analysed(heart, (0.03 * x, heart.beat)).causes for x in (WHITE[0], WHITE[0] + trace)
    )
    assert alone.breathing is None and "regular enough" in alone.reason
    assert alone.other == pytest.approx(size, rel=0.15)
    assert [both.breathing, both.other] == pytest.approx([size, size], rel=0.3)


def test_a_random_gain_is_seldom_taken_for_breathing_in_two_minutes():
    heart, rng = drawn(130, fs=125), np.random.default_rng(0)
    beats, found = analysed(heart).beats, 0
    for _ in range(30):
        signal = with_white(heart.ecg([(0.03 * rng.standard_normal(130), heart.beat)]), 0.004)
        other = replace(beats, recording=replace(beats.recording, signal=signal))
        found += Analysis(other)._rows.model.breathing.values is not None
    assert found <= 1


@pytest.mark.parametrize("pattern", ["alternans", "irregular RR", "slow"])
def test_other_changes_of_the_complex_are_no_breathing(pattern):
    heart = drawn(300, variation=0.06)
    scores = {
        "alternans": (-1.0) ** np.arange(300),
        "irregular RR": np.append(0, heart.rr - 0.8) / 0.048,
        "slow": np.convolve(WHITE[2], 0.93 ** np.arange(60))[:300] / 3,
    }[pattern]
    assert analysed(heart, (0.05 * scores, heart.mode("QRS"))).causes.breathing is None


def test_a_recorded_trace_is_used_at_its_own_rate_and_a_dead_one_gives_a_reason():
    heart, times = drawn(150), np.arange(125 * 25) / 25
    # Too irregular for the beats alone to show.
    trace = np.interp(times, heart.r_times, WHITE[0, :150])
    change = (0.03 * np.interp(heart.r_times, times, trace), heart.mode("T"))
    belt, dead = (ecgspca.Recording(x, 25, is_ecg=False) for x in (500 + 40 * trace, 0 * trace))
    recorded, without = (analysed(heart, change, respiration=channel) for channel in (belt, dead))
    assert recorded.causes.breathing == pytest.approx(size_of(heart, *change), rel=0.2)
    assert recorded.modes.causes[0] == "breathing"
    assert without.causes.breathing is None and "flat" in without.causes.reason


@pytest.mark.parametrize("flaw", ["spike", "step", "lost samples", "gap", "dead", "ends early"])
def test_a_flawed_belt_gives_the_same_size_or_a_reason(flaw):
    heart, times = drawn(150, fs=128), np.arange(125 * 25) / 25
    trace, change = np.sin(1.5 * times), (0.04 * np.sin(1.5 * heart.r_times), heart.mode("T"))
    signal = {
        "spike": trace + 200 * (np.abs(times - 50) < 0.3),
        "step": trace + 20 * (times > 70),
        "lost samples": np.where(np.arange(len(times)) % 60, trace, np.nan),
        "gap": np.where(times < 40, np.nan, trace),
        "dead": np.where(times < 40, 0, trace),
        "ends early": trace[:2000],
    }[flaw]
    found = analysed(heart, change, respiration=ecgspca.Recording(signal, 25, is_ecg=False)).causes
    if flaw in ("gap", "dead", "ends early"):
        assert found.breathing is None and "flat or missing" in found.reason
    else:
        assert found.breathing == pytest.approx(size_of(heart, *change), rel=0.15)


@pytest.mark.parametrize(
    "heart",
    [drawn(300), drawn(62), drawn(300, variation=0.12), drawn(300, rr=0.6, variation=0.05)],
    ids=["usual", "short", "irregular", "fast"],
)
def test_unchanged_beats_have_no_mode_and_no_cause(heart):
    analysis = analysed(heart)
    modes, causes = analysis.modes, analysis.causes
    assert (modes.curves.shape, modes.scores.shape) == ((0, 512), (analysis.beats.n_used, 0))
    assert "noise" in modes.reason
    assert (causes.breathing, causes.heart_rate, causes.other) == (None, 0, 0)


def test_one_noisy_beat_at_an_extreme_rr_is_no_mode():
    heart = drawn(300, variation=0.01)
    heart.rr[150] = 0.92
    assert not analysed(heart, (0.03 * (np.arange(300) == 151), heart.mode("ST"))).modes.causes


def test_a_fast_hearts_large_change_with_rr_counts_though_it_lies_near_the_next_beat():
    analysis = Analysis(ecgspca.extract_beats("example:mitdb-208"))
    assert "heart rate" in analysis.modes.causes and analysis.causes.heart_rate > 0.02


def test_a_change_in_one_half_does_not_come_back():
    heart = drawn(300)
    scores = 0.04 * WHITE[0] * (np.arange(300) < 140)
    assert analysed(heart, (scores, heart.mode("T"))).modes.in_both_halves[0] is False


def test_a_long_record_has_the_modes_of_all_its_parts():
    heart = drawn(1100, fs=200)
    modes = analysed(heart, (np.linspace(-0.05, 0.05, 1100), heart.mode("ST"))).modes
    assert modes.causes == ("drift",)
    assert abs(np.corrcoef(modes.scores[:, 0], np.arange(len(modes.scores)))[0, 1]) > 0.98


def test_a_fast_part_does_not_cut_short_the_drift_of_a_slow_one():
    heart = drawn(1100, fs=128)
    heart = replace(heart, rr=heart.rr * np.where(np.arange(1099) < 550, 1.25, 0.62))
    scores = 0.05 * np.sin(heart.r_times / 19) * (np.arange(1100) < 550)
    size = size_of(replace(heart, rr=heart.rr[:550]), scores, heart.mode("T"))
    assert analysed(heart, (scores, heart.mode("T"))).shape.drift == pytest.approx(size, rel=0.1)


def test_few_beats_give_a_reason_and_the_mean():
    analysis = analysed(drawn(20))
    assert "50 usable beats" in analysis.modes.reason == analysis.causes.reason
    assert np.ptp(analysis.modes.mean) == pytest.approx(np.ptp(drawn().curve), rel=0.02)


@pytest.mark.parametrize("differ", ["in place", "in rhythm"])
def test_blends_are_unmixed_and_it_is_known_what_that_rests_on(differ):
    places, numbers = np.arange(60), np.arange(300)
    width = 3 if differ == "in place" else 14
    curves = np.exp(-(((places - np.c_[[15, 30, 45]]) / width) ** 2) / 2)
    waves = 2**0.5 * np.cos(np.pi * np.outer([10, 110, 230], numbers + 0.5) / 300)
    scores = 300**0.5 * np.linalg.qr((WHITE if differ == "in place" else waves).T)[0]
    blend = special_ortho_group.rvs(3, random_state=1)
    turn = unmix(blend @ curves, scores @ blend.T, numbers) @ blend
    assert np.abs(turn).max(axis=1).min() > 0.99
    assert (rhythm_support(curves, scores, numbers).min() > 0.95) == (differ == "in rhythm")


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize(("record", "wave"), [("mitdb/103", "T"), ("qtdb/sel16265", "ST")])
def test_a_mode_planted_in_a_real_record_comes_back_as_one(record, wave):
    beats, mode = stretch(record), heart_of(record).mode(wave)
    signal = with_mode(beats, mode, np.random.default_rng(0))
    analysis = Analysis(ecgspca.extract_beats(signal, fs=beats.recording.fs))
    truth = unit_length(mode(analysis.beats.time_ms / 1000))
    assert np.abs(unit_length(analysis.modes.curves) @ truth).max() > 0.9


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize("record", ["mitdb/122", "qtdb/sele0122"])
def test_the_neighbours_waves_are_no_change_with_heart_rate(record):
    heart = heart_of(record)
    signal = heart.ecg()
    signal += usual_noise(len(signal), heart.fs, np.random.default_rng(0))
    assert not Analysis(ecgspca.extract_beats(signal, fs=heart.fs)).modes.causes


@pytest.mark.parametrize("name", ["m0005", "m0256"])  # The second breathes 5 times a minute.
def test_derived_breathing_agrees_with_a_recorded_trace(data, name):
    derived, recorded = (
        in_marsh(data / "marsh" / name, REST, respiration=r) for r in (None, "RESP")
    )
    assert derived.causes.breathing == pytest.approx(recorded.causes.breathing, rel=0.2)
    assert agreement(derived, recorded.beats.recording.respiration) > 0.7
