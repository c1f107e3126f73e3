"""The marks of each kind of wave, on the template and on each beat."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecgspca
from ecgspca.beats.waves import with_waves
from ecgspca.simulate import Wave, simulate_ecg

COLUMNS = ["p_onset_s", "qrs_end_s", "t_end_s", "qt_ms"]
P, T = Wave("P", -160, 20, 0.12), Wave("T", 260, 45, 0.3)
QRS = (Wave("Q", -26, 7, -0.1), Wave("R", 0, 10, 1.1), Wave("S", 27, 8, -0.25))
# A Gaussian's slope is down to 0.3 of its steepest this many SDs from its centre.
FADED = 2.24


def end_of(wave):
    return wave.centre_ms + FADED * wave.width_ms


def beats_of(*waves, n_beats=30, **options):
    return ecgspca.extract_beats(simulate_ecg(n_beats, beat=waves, **options).recording)


@pytest.fixture(scope="module")
def normal():
    return beats_of(P, *QRS, T)


@pytest.mark.parametrize("fs", [128, 360, 4000])
def test_a_normal_beat_is_marked_at_any_rate(fs):
    beats = beats_of(P, *QRS, T, fs=fs)
    waves, table = beats.waves, beats.table
    assert waves.p_onset_ms == pytest.approx(-160 - FADED * 20, abs=7)
    assert waves.qrs_end_ms == pytest.approx(27 + 3 * 8, abs=9)
    assert waves.t_end_ms == pytest.approx(end_of(T), abs=7)
    assert waves.t_peak_ms == pytest.approx(260, abs=8)
    assert waves.t_amplitude == pytest.approx(0.3, abs=0.015)
    assert waves.p_reason is waves.t_reason is None
    assert table[COLUMNS].notna().all(axis=None)
    assert (np.diff(table[["p_onset_s", "onset_s", "time_s", "qrs_end_s", "t_end_s"]]) > 0).all()
    from_onset = 1000 * (table["t_end_s"] - table["onset_s"])
    np.testing.assert_allclose(table["qt_ms"], from_onset, atol=1000 / fs)


@pytest.mark.parametrize(
    "lobes",
    [
        pytest.param([Wave("T", 260, 45, -0.3)], id="negative"),
        pytest.param([Wave("T", 230, 35, -0.2), Wave("T2", 320, 30, 0.15)], id="down, then up"),
        pytest.param([Wave("T", 230, 35, 0.2), Wave("T2", 320, 30, -0.15)], id="up, then down"),
        pytest.param([Wave("T", 220, 30, 0.25), Wave("T2", 300, 30, 0.25)], id="notched"),
        pytest.param([Wave("ST", 130, 60, -0.2), T], id="after ST depression"),
        pytest.param([Wave("ST", 140, 65, 0.3), T], id="after ST elevation"),
        pytest.param([Wave("T", 420, 55, 0.3)], id="long QT"),
    ],
)
def test_a_t_wave_ends_with_its_last_lobe(lobes):
    waves = beats_of(P, *QRS, *lobes, rr_s=1.0).waves
    assert waves.t_end_ms == pytest.approx(end_of(lobes[-1]), abs=12)


def test_t_amplitude_is_the_signed_peak_and_not_the_st_level():
    assert beats_of(P, *QRS, replace(T, height_mv=-0.3)).waves.t_amplitude == pytest.approx(
        -0.3, abs=0.015
    )
    sagging = beats_of(P, *QRS, Wave("ST", 100, 50, -0.25), Wave("T", 280, 35, 0.2))
    assert sagging.waves.t_amplitude == pytest.approx(0.2, abs=0.02)


def test_a_u_wave_is_left_out():
    waves = beats_of(P, *QRS, T, Wave("U", 470, 40, 0.08), rr_s=1.0).waves
    assert waves.t_end_ms == pytest.approx(end_of(T), abs=10)
    assert waves.t_reason is None


def test_a_tall_late_u_wave_ends_the_t_wave_at_the_notch_and_says_so():
    waves = beats_of(P, *QRS, Wave("T", 340, 50, 0.15), Wave("U", 500, 45, 0.25), rr_s=1.0).waves
    assert waves.t_end_ms == pytest.approx(405, abs=20)
    assert "late peak" in waves.t_reason


@pytest.mark.parametrize("u_wave", [Wave("U", 430, 35, 0.15), Wave("U", 470, 40, 0.25)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_low_t_wave_ends_before_a_taller_u_wave(u_wave, sign):
    low, u_wave = (
        Wave("T", 260, 38, sign * 0.08),
        replace(u_wave, height_mv=sign * u_wave.height_mv),
    )
    waves = beats_of(P, *QRS, low, u_wave, rr_s=1.0).waves
    assert waves.t_end_ms == pytest.approx(end_of(low), abs=20)
    assert "late peak" in waves.t_reason


def test_a_bifid_t_wave_with_a_shallow_notch_keeps_its_long_qt():
    lobes = Wave("T", 280, 45, 0.2), Wave("T2", 400, 38, 0.25)
    waves = beats_of(P, *QRS, *lobes, rr_s=1.0).waves
    assert waves.t_end_ms == pytest.approx(end_of(lobes[1]), abs=12)


def test_a_u_wave_after_no_t_wave_at_all_gives_a_warning():
    assert "very long" in beats_of(P, *QRS, Wave("U", 430, 35, 0.15), rr_s=1.0).waves.t_reason


@pytest.mark.parametrize("height_mv", [0.15, -0.2])
def test_the_complex_starts_with_its_delta_wave(height_mv):
    simulated = simulate_ecg(30, beat=(replace(P, height_mv=0.08), *QRS[1:], T))
    r, signal = simulated.r_times_s, simulated.recording.signal
    corners = (r[:, None] + [-0.085, -0.02, 0.03]).ravel()
    delta = np.interp(np.arange(len(signal)) / 360, corners, np.tile([0, height_mv, 0], len(r)))
    beats = ecgspca.extract_beats(signal + delta, fs=360)
    assert beats.qrs_onset_ms == pytest.approx(-85, abs=8)
    assert beats.waves.t_amplitude == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize("height_mv", [0.25, -0.25])
def test_a_p_wave_close_to_the_complex_is_no_delta_wave(height_mv):
    beats = beats_of(Wave("P", -90, 20, height_mv), *QRS[1:], T)
    assert beats.qrs_onset_ms > -45


def test_a_notched_t_wave_with_a_very_long_qt_is_not_cut_at_its_notch():
    lobes = Wave("T", 290, 40, 0.15), Wave("T2", 560, 70, 0.3), Wave("T3", 400, 50, 0.1)
    waves = beats_of(P, *QRS, *lobes, rr_s=1.3).waves
    assert waves.t_end_ms == pytest.approx(end_of(lobes[1]), abs=15)
    assert "very long" in waves.t_reason


def test_a_growing_last_lobe_moves_the_t_end_in_steps_and_the_doubt_is_told():
    first = Wave("T", 230, 35, -0.2)
    marks = [
        beats_of(P, *QRS, first, Wave("T2", 330, 35, height), rr_s=1.0, noise_mv=0.002).waves
        for height in np.arange(0, 0.125, 0.02)
    ]
    ends = np.array([waves.t_end_ms for waves in marks])
    assert ends[[0, -1]] == pytest.approx([end_of(first), 330 + FADED * 35], abs=10)
    assert np.abs(np.diff(ends)).max() < 0.7 * np.ptp(ends)
    assert any("small lobe" in (waves.t_reason or "") for waves in marks)
    assert marks[0].t_reason is marks[-1].t_reason is None


def test_a_paced_complex_does_not_end_with_its_spike():
    paced = Wave("spike", 0, 3, 1.2), Wave("S", 110, 24, -0.7), Wave("T", 400, 60, 0.3)
    simulated = simulate_ecg(30, beat=paced, rr_s=1.0)
    beats = ecgspca.extract_beats(simulated.recording)
    spike_ms = 1000 * np.median(simulated.r_times_s - beats.table["time_s"])
    short = replace(beats, qrs_onset_ms=spike_ms - 20, qrs_offset_ms=spike_ms + 30)
    assert with_waves(short).waves.qrs_end_ms - spike_ms == pytest.approx(110 + 2.5 * 24, abs=15)


def test_one_spoilt_beat_of_three_does_not_shape_the_template(normal):
    signal, r = normal.recording.signal.copy(), normal.table["time_s"][11]
    signal[round(360 * (r + 0.42)) : round(360 * (r + 0.5))] += 1.5
    three = normal.table.assign(used=normal.table.index.isin([10, 11, 12]))
    spoilt = replace(normal, recording=replace(normal.recording, signal=signal), table=three)
    assert with_waves(spoilt).waves.t_end_ms == pytest.approx(end_of(T), abs=10)


def test_a_flat_t_wave_is_left_empty_with_a_reason():
    beats = beats_of(P, *QRS, replace(T, height_mv=0.01))
    assert beats.waves.t_end_ms is None
    assert "flat" in beats.waves.t_reason
    assert beats.table[["t_end_s", "qt_ms"]].isna().all(axis=None)
    assert beats.table[["p_onset_s", "qrs_end_s"]].notna().all(axis=None)


def test_a_wide_complex_ends_after_its_slurred_s_wave():
    slurred = Wave("S", 75, 20, -0.4)
    waves = beats_of(P, Wave("R", 0, 16, 1.0), slurred, Wave("T", 320, 45, 0.3)).waves
    assert waves.qrs_end_ms == pytest.approx(75 + 2.7 * 20, abs=10)


@pytest.mark.parametrize("n_beats", [11, 100])
def test_fibrillation_has_no_p_onset_but_a_t_end(n_beats):
    rng, t = np.random.default_rng(1), np.arange(360 * 120) / 360
    f_waves = 0.04 * np.sin(2 * np.pi * 6 * t + np.cumsum(rng.normal(0, 0.15, len(t))))
    beats = beats_of(*QRS, T, n_beats=n_beats, rr_s=rng.uniform(0.6, 1.1, n_beats), noise=f_waves)
    assert beats.table["p_onset_s"].isna().all()
    assert "No P wave" in beats.waves.p_reason
    assert beats.waves.t_end_ms == pytest.approx(end_of(T), abs=20)


def test_a_long_pr_interval_is_found():
    waves = beats_of(replace(P, centre_ms=-300), *QRS, T, rr_s=1.0).waves
    assert waves.p_onset_ms == pytest.approx(-300 - FADED * 20, abs=7)


def test_a_p_wave_at_the_foot_of_the_t_wave_does_not_move_its_end():
    beats = beats_of(P, *QRS, T, n_beats=120, rr_s=0.58, rr_variation=0.04, noise_mv=0.003)
    used = beats.table[beats.table["used"]]
    assert beats.waves.t_end_ms == pytest.approx(end_of(T), abs=10)
    assert used["qt_ms"].notna().mean() > 0.9
    assert used["qt_ms"].std() < 1


def test_a_t_wave_that_runs_into_the_next_beat_is_left_empty():
    beats = beats_of(*QRS, Wave("T", 340, 50, 0.3), rr_s=0.43, rr_variation=0.005)
    assert beats.table["t_end_s"].isna().all()
    assert "next beat" in beats.waves.t_reason


def test_each_beat_has_its_own_p_onset_or_none():
    simulated = simulate_ecg(40, beat=(*QRS, T))
    recording, r = simulated.recording, simulated.r_times_s
    t, shifts = np.arange(len(recording.signal)) / recording.fs, 0.02 * np.sin(np.arange(40))
    p_waves = 0.12 * np.exp(-0.5 * ((t[:, None] - r + 0.16 - shifts) / 0.02) ** 2)
    p_waves[:, 7] = 0
    table = ecgspca.extract_beats(recording.signal + p_waves.sum(axis=1), fs=recording.fs).table
    errors = table["p_onset_s"] - r - shifts
    assert list(np.flatnonzero(errors.isna())) == [7]
    assert errors.std() < 0.002


def test_unused_beats_of_the_dominant_shape_are_marked_and_others_are_not():
    table = beats_of(P, *QRS, T, n_beats=80, ectopic_share=0.08).table
    other, beside = table[table["reason"] == "shape"], table[table["reason"] == "neighbour"]
    assert len(other) and len(beside)
    assert other[COLUMNS].isna().all(axis=None)
    assert beside[COLUMNS].notna().all(axis=None)


def test_no_mark_is_set_across_missing_samples(normal):
    signal, r = normal.recording.signal.copy(), normal.table["time_s"][10]
    signal[round(360 * (r + 0.3)) : round(360 * (r + 0.33))] = np.nan
    missing = ecgspca.extract_beats(signal, fs=360).table["t_end_s"].isna()
    assert list(np.flatnonzero(missing)) == [10]


def test_too_few_beats_give_empty_columns_and_a_reason(normal):
    beats = with_waves(replace(normal, table=normal.table[:2]))
    assert beats.table[COLUMNS].isna().all(axis=None)
    assert "Fewer than 3" in beats.waves.t_reason


@settings(max_examples=4)
@given(st.sampled_from([-1, 1]), st.floats(1e-3, 1e3), st.floats(-100, 100), st.floats(0, 1e4))
def test_marks_ignore_sign_gain_offset_and_start(normal, sign, gain, offset, start):
    signal = sign * gain * (normal.recording.signal + offset)
    table = ecgspca.extract_beats(ecgspca.Recording(signal, 360, start=start)).table
    np.testing.assert_allclose(table[COLUMNS[:3]] - start, normal.table[COLUMNS[:3]], atol=5e-4)


def test_a_mouse_is_a_human_on_a_shorter_time_scale(normal):
    mouse = ecgspca.extract_beats(normal.recording.signal, fs=8 * 360, species="mouse")
    np.testing.assert_allclose(8 * mouse.table["qt_ms"], normal.table["qt_ms"], atol=2)


def test_marks_agree_with_ludb(data):
    from benchmarks.waves import marked_records, our_marks, pooled

    records = list(islice(marked_records("ludb"), 30))
    found = [our_marks(signal, fs) for signal, fs, _ in records]
    for mark, most in (("P onset", 15), ("QRS end", 15), ("T end", 22)):
        mean, sd, share = pooled(found, records, mark)
        assert abs(mean) < 10 and sd < most and share > 0.8, mark


@pytest.mark.parametrize("lead", [0, 1])
def test_real_pre_excitation_starts_at_the_foot_of_the_delta_wave(data, lead):
    beats = ecgspca.extract_beats(data / "mitdb" / "230", lead=lead, start=1461, duration=30)
    assert beats.qrs_onset_ms == pytest.approx(-103, abs=8)


@pytest.mark.parametrize(("record", "share"), [("mitdb/103", 0.2), ("mitdb/100", 0.3)])
def test_planted_delta_and_u_waves_in_a_real_beat(data, record, share):
    from benchmarks.real_beats import Heart, stretch
    from benchmarks.waves import beats_in_noise, with_delta_wave, with_u_wave

    plain, rng = stretch(record, duration=30), np.random.default_rng(0)
    heart = Heart.from_beats(plain)
    early = beats_in_noise(with_delta_wave(heart, 0.04, share), rng)
    assert early.qrs_onset_ms == pytest.approx(plain.qrs_onset_ms - 40, abs=10)
    if record == "mitdb/103":  # The other's T wave is low already.
        waves = beats_in_noise(with_u_wave(heart, plain.waves, 0.08, 0.15, 0.1), rng).waves
        assert waves.t_end_ms == pytest.approx(plain.waves.t_end_ms, abs=20)


def test_a_p_wave_whose_fall_stands_out_most_starts_with_its_rise(data):
    beats = ecgspca.extract_beats(data / "ludb" / "13", lead="ii")
    assert beats.waves.p_onset_ms == pytest.approx(-310, abs=20)  # The cardiologists' mark.


def test_a_tall_p_wave_with_a_long_pr_is_not_taken_into_the_t_wave(data):
    waves = ecgspca.extract_beats(data / "mitdb" / "108", duration=60).waves
    assert -320 < waves.p_onset_ms < -240 and 300 < waves.t_end_ms < 520


def test_a_t_wave_that_hides_the_p_wave_has_no_end(data):
    waves = ecgspca.extract_beats(data / "mitdb" / "109", duration=60).waves
    assert waves.t_end_ms is None and "next beat" in waves.t_reason


@pytest.mark.parametrize("record", ["35", "103"])
def test_flutter_waves_are_neither_p_nor_t(data, record):
    beats = ecgspca.extract_beats(data / "ludb" / record, lead="ii")
    assert beats.table[["p_onset_s", "t_end_s"]].isna().all(axis=None)
    assert "flutter" in beats.waves.p_reason
    assert beats.waves.t_amplitude is None


def test_the_long_pr_of_a_mouse_is_found(data):
    waves = ecgspca.extract_beats(data / "animals" / "mouse", species="mouse").waves
    assert waves.p_onset_ms == pytest.approx(-41, abs=3)


def test_ventricular_beats_are_marked_when_they_are_the_ones_analysed(data):
    chosen = {"annotations": "atr", "labels": "V", "require_neighbours": False}
    table = ecgspca.extract_beats(data / "mitdb" / "119", duration=120, **chosen).table
    assert table.loc[table["used"], "qt_ms"].between(380, 520).mean() > 0.9
    assert table.loc[table["label"] == "N", "qt_ms"].isna().all()
