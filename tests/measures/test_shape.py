from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecgspca
from benchmarks.real_beats import drawn, heart_of, noise, resampled, stretch, with_white
from benchmarks.shape import in_usual_noise, measured, planted_ecg, shape_of
from ecgspca.errors import kind_of
from ecgspca.model.design import MIN_BEATS


def in_white_noise(beats, sd):
    noisy = replace(beats.recording, signal=with_white(beats.recording.signal, sd))
    return shape_of(replace(beats, recording=noisy))


def with_mode(heart, wave="T", sd=0.04):
    return planted_ecg(heart, wave, np.random.default_rng(2), sd)


@pytest.fixture(scope="module")
def beats():
    return ecgspca.extract_beats(with_white(with_mode(drawn())[0]), fs=360)


@pytest.fixture(scope="module")
def shape(beats):
    return shape_of(beats)


@pytest.mark.parametrize(("wave", "key"), [("P", "p"), ("QRS", "qrs"), ("ST", "stt"), ("T", "stt")])
def test_a_mode_is_measured_in_its_own_wave(wave, key):
    signal, size = with_mode(drawn(), wave)
    shape = measured(with_white(signal), 360)
    assert shape.variability == pytest.approx(size, rel=0.1)
    assert shape.low < size < shape.high < 1.3 * size
    assert all(value < shape.by_wave[key] / 4 for k, value in shape.by_wave.items() if k != key)
    assert all(
        shape.by_wave[k] < high < 2 * shape.by_wave[key] for k, high in shape.by_wave_high.items()
    )
    assert (shape.reason, shape.warnings) == (None, ())


def test_changes_of_p_that_are_each_too_faint_count_beside_a_clear_mode():
    heart, scores = drawn(600), np.random.default_rng(5).standard_normal((7, 600))
    planted = [(0.04 * scores[6], heart.mode("T"))] + [
        (0.0035 * own, lambda lags, at=at: np.exp(-(((lags - at) / 0.007) ** 2) / 2))
        for own, at in zip(scores, np.linspace(-0.21, -0.09, 6), strict=False)
    ]
    # Together they have 0.002 over the window.
    assert 0.0007 < measured(with_white(heart.ecg(planted)), 360).by_wave["p"] < 0.002


def test_the_profile_is_the_planted_curve(beats, shape):
    planted = 0.04 * drawn().mode("T")(beats.time_ms / 1000)
    np.testing.assert_allclose(shape.profile, planted, atol=0.004)
    assert np.sqrt(np.mean(shape.profile**2)) == pytest.approx(shape.variability, rel=0.02)


def test_the_measures_beside_it(beats, shape):
    assert shape.noise_rms == pytest.approx(0.01, rel=0.05)
    assert shape.qrs_height == pytest.approx(np.ptp(drawn().curve), rel=0.01)
    assert shape.sdnn_ms == pytest.approx(1000 * drawn().rr.std(), rel=0.02)
    assert shape.relative == pytest.approx(shape.variability / shape.qrs_height)
    assert shape.drift < shape.variability / 4


@pytest.mark.parametrize(
    "heart",
    [drawn(), drawn(variation=0.15), drawn(fs=100), drawn(rr=1.5), drawn(variation=0)],
    ids=["usual", "irregular", "aliased", "slow", "paced"],
)
def test_unchanged_beats_give_0_with_an_upper_bound(heart):
    signal = with_white(heart.ecg())
    t = np.arange(len(signal)) / heart.fs
    shape = measured(
        signal + 0.2 * np.sin(1.4 * t) + 0.02 * np.sin(2 * np.pi * 60.02 * t), heart.fs
    )
    assert shape.variability < 0.002
    assert 0 < shape.high < 0.02


@pytest.mark.parametrize("hertz", [6.25, 17.5, 30, 40])
def test_hum_within_the_band_is_noise(beats, shape, hertz):
    # On a human's clock, 50 Hz is 6.25 Hz to a mouse, 17.5 Hz to a rabbit and 30 Hz to a dog.
    signal = beats.recording.signal
    humming = signal + 0.1 * np.sin(2 * np.pi * hertz * np.arange(len(signal)) / 360)
    other = shape_of(replace(beats, recording=replace(beats.recording, signal=humming)))
    assert other.variability == pytest.approx(shape.variability, rel=0.12)
    assert other.noise_rms == pytest.approx(np.hypot(0.01, 0.1 / np.sqrt(2)), rel=0.1)
    assert ("shape_slow_tone" in map(kind_of, other.warnings)) == (hertz < 8)


def test_beats_without_any_noise():
    shape = measured(drawn(variation=0).ecg(), 360)
    assert shape.variability < 1e-4
    assert 0 < shape.high < 1e-3


def test_what_follows_rr_does_not_count():
    heart = drawn()
    signal = heart.ecg([(2 * np.append(0, heart.rr - 0.8), heart.mode("T"))])
    assert measured(with_white(signal), 360).variability < 0.001


@pytest.mark.parametrize("n_beats", [250, 2100])
def test_slow_change_is_drift_and_fast_change_is_not(n_beats):
    heart = drawn(n_beats, fs=200)
    signal, size = with_mode(heart)
    ramp = np.linspace(-1, 1, n_beats)
    signal += heart.ecg([(0.08 * ramp / ramp.std(), heart.mode("T"))]) - heart.ecg()
    shape = measured(with_white(signal), 200)
    assert shape.variability == pytest.approx(size, rel=0.1)
    assert shape.drift == pytest.approx(2 * size, rel=0.1)


@pytest.mark.parametrize(
    "options", [{"n_points": 45, "r_position": 9}, {"timebase": "fixed"}, {"preset": "paper"}]
)
def test_how_the_matrix_is_made_changes_nothing(beats, shape, options):
    other = shape_of(ecgspca.extract_beats(beats.recording, **options))
    for name in ("variability", "high", "noise_rms", "qrs_height"):
        assert getattr(other, name) == pytest.approx(getattr(shape, name), rel=0.02)
    assert other.by_wave["stt"] == pytest.approx(shape.by_wave["stt"], rel=0.02)
    assert other.profile.shape == (options.get("n_points", 512),)


@settings(max_examples=6)
@given(st.floats(-9, 9), st.sampled_from([-1, 1]), st.floats(-1000, 1000))
def test_it_follows_gain_and_ignores_sign_and_offset(beats, shape, exponent, sign, offset):
    gain, recording = 10**exponent, beats.recording
    scaled = replace(recording, signal=sign * gain * (recording.signal + offset))
    other = shape_of(replace(beats, recording=scaled))
    for name in ("variability", "low", "high", "noise_rms", "qrs_height"):
        assert getattr(other, name) == pytest.approx(gain * getattr(shape, name), rel=1e-4)


def test_an_animal_is_a_human_on_a_faster_clock(beats, shape):
    mouse = beats.settings.model_copy(update={"species": "mouse"})
    scale = mouse.time_scale
    faster = replace(
        beats,
        settings=mouse,
        recording=replace(beats.recording, fs=360 / scale),
        table=beats.table.assign(time_s=scale * beats.table["time_s"]),
        **{n: scale * getattr(beats, n) for n in ("time_ms", "qrs_onset_ms", "qrs_offset_ms")},
    )
    other = shape_of(faster)
    assert other.bandwidth_hz == pytest.approx(shape.bandwidth_hz / scale)
    assert other.variability == pytest.approx(shape.variability, rel=1e-3)
    assert other.by_wave == pytest.approx(shape.by_wave, abs=1e-5)


def test_gaps_are_left_out(beats, shape):
    signal = beats.recording.signal.copy()
    signal[np.arange(len(signal)) % 9000 < 1000] = np.nan
    assert measured(signal, 360).variability == pytest.approx(shape.variability, rel=0.08)


@pytest.mark.parametrize("count", [0, 1, 2, 4, 8, 21, MIN_BEATS - 1])
def test_too_few_beats_give_a_reason_and_what_can_be_given(beats, count):
    used = beats.table["used"] & (beats.table["used"].cumsum() <= count)
    table = beats.table.assign(used=used)
    shape = shape_of(replace(beats, table=table, matrix=beats.matrix[:count]))
    assert f"{MIN_BEATS} usable beats, not {count}" in shape.reason
    assert {shape.variability, shape.high, shape.profile, *shape.by_wave.values()} == {None}
    assert (shape.qrs_height is None, shape.sdnn_ms is None) == (count < 1, count < 2)
    assert (shape.noise_rms is None) == (count < 3)


@pytest.mark.parametrize("bpm", [38, 55, 90])
def test_ten_seconds_have_a_noise_level_at_any_rate(bpm):
    signal = with_white(drawn(rr=60 / bpm).ecg()[360 : 11 * 360])
    assert measured(signal, 360).noise_rms == pytest.approx(0.01, rel=0.1)


def test_too_much_noise_gives_a_reason_and_no_0(beats):
    shape = in_white_noise(beats, 0.4)
    assert shape.variability is None
    assert "noise could hide" in shape.reason
    assert shape.noise_rms == pytest.approx(0.41, rel=0.05)


def test_a_0_in_noise_that_could_hide_a_heart_is_flagged_or_null():
    still = ecgspca.extract_beats(with_white(drawn().ecg(), 0.002), fs=360)
    quiet, noisy, drowned = (in_white_noise(still, sd) for sd in (0.01, 0.06, 0.25))
    assert (quiet.variability, quiet.warnings) == (0, ())
    assert (noisy.variability, *map(kind_of, noisy.warnings)) == (0, "shape_in_noise")
    assert drowned.variability is None


def test_a_clear_change_is_given_though_noise_could_hide_more():
    shape = shape_of(ecgspca.extract_beats("example:mitdb-208"))
    assert 0 < shape.low < shape.variability < shape.high / 1.5
    assert "shape_in_noise" in map(kind_of, shape.warnings)


def test_a_noisy_third_of_a_long_record_is_left_out():
    signal, size = with_mode(drawn(2100, fs=200))
    beats = ecgspca.extract_beats(with_white(signal), fs=200)
    sd = np.where(np.arange(len(signal)) < len(signal) / 3, 0.6, 0)
    recording = replace(beats.recording, signal=with_white(beats.recording.signal, sd))
    analysis = ecgspca.Analysis(replace(beats, recording=recording))
    shape, sizes = analysis.shape, analysis.modes.sizes
    assert shape.drift < size / 6
    assert sizes[0] == pytest.approx(size, rel=0.1) and sizes[1:].sum() < size / 4
    assert shape.variability == pytest.approx(size, rel=0.1)
    assert [kind_of(warning) for warning in shape.warnings] == ["shape_noisy_parts"]


def test_a_rate_that_lacks_the_band_gives_a_reason(beats):
    shape = measured(resampled(beats.recording.signal, 360, 64), 64)
    assert shape.variability is None
    assert "sampling rate of 80 Hz" in shape.reason


def test_a_fast_heart_gets_a_warning_and_a_wide_interval():
    signal, size = with_mode(drawn(rr=0.48))
    shape = measured(with_white(signal), 360)
    assert shape.low < size < shape.high
    assert [kind_of(warning) for warning in shape.warnings] == ["shape_without_pause"]


def test_a_result_of_format_1_can_be_measured():
    beats = ecgspca.load(Path(__file__).parents[1] / "format-1" / "record").beats
    shape = shape_of(beats)
    assert shape.qrs_height == pytest.approx(np.ptp(beats.matrix.mean(axis=0)), rel=0.1)
    assert shape.noise_rms > 0
    assert (shape.variability is None) == (beats.n_used < MIN_BEATS)


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize(
    ("record", "wave"), [("mitdb/103", "T"), ("mitdb/109", "QRS"), ("qtdb/sel16265", "ST")]
)
def test_real_beats_in_recorded_noise(record, wave):
    heart, rng = heart_of(record), np.random.default_rng(3)
    assert in_usual_noise(heart.ecg(), heart.fs, rng).variability < 0.002
    signal, size = planted_ecg(heart, wave, rng)
    assert in_usual_noise(signal, heart.fs, rng).variability == pytest.approx(size, rel=0.15)


@pytest.mark.usefixtures("data")
def test_a_real_record_ignores_noise_and_sampling_rate():
    beats, rng = stretch("mitdb/100"), np.random.default_rng(4)
    x, expected = beats.recording.signal, pytest.approx(shape_of(beats).variability, rel=0.05)
    assert measured(x + noise("muscle", 25, len(x), 360, rng), 360).variability == expected
    assert measured(x + noise("wander", 150, len(x), 360, rng), 360).variability == expected
    assert measured(resampled(x, 360, 128), 128).variability == expected


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize("record", ["mitdb/100", "mitdb/220"])
def test_a_real_beat_aliased_at_128_hz_does_not_vary(record):
    heart = replace(heart_of(record), fs=128)
    assert in_usual_noise(heart.ecg(), 128, np.random.default_rng(5)).variability < 0.003
