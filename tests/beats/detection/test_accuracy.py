"""Floors on real recordings, and the signals that break other detectors."""

from dataclasses import replace

import numpy as np
import pytest
import wfdb

from ecgspca.beats.detection import detect_beats
from ecgspca.simulate import NORMAL_BEAT, Wave
from tests.beats.detection.cases import HARD, added, overwritten, paced, recorded, simulated


def marks_of(case):
    return detect_beats(case.signal, case.fs)


def f1_of(case):
    return case.f1(marks_of(case))


@pytest.mark.parametrize(
    ("record", "floor"),
    [
        ("mitdb/100", 0.999),
        ("mitdb/104", 0.997),
        ("mitdb/106", 0.997),
        ("mitdb/108", 0.993),
        ("mitdb/203", 0.98),
        ("mitdb/208", 0.995),
        ("mitdb/231", 0.998),
        ("nstdb/118e06", 0.96),
    ],
)
def test_floor_on_a_whole_record(data, record, floor):
    assert f1_of(recorded(data / record)) >= floor


@pytest.mark.parametrize("damage", HARD)
def test_hard_simulated_signal(damage):
    assert f1_of(HARD[damage](simulated())) >= 0.98


@pytest.fixture(scope="module", params=["100", "109", "212"])
def real(data, request):
    return recorded(data / "mitdb" / request.param, seconds=150)


@pytest.mark.parametrize("damage", HARD)
def test_hard_real_signal(real, damage):
    assert f1_of(HARD[damage](real)) >= 0.98


QS = (Wave("P", -160, 20, 0.1), Wave("Q", 0, 18, -1.0), Wave("T", 260, 45, 0.3))
NOTCHED = (Wave("R", -30, 11, 1.0), Wave("R2", 30, 11, 1.0), Wave("T", 300, 55, -0.4))
WIDE = (Wave("R", 0, 28, 1.2), Wave("T", 300, 60, -0.5))


@pytest.mark.parametrize("beat", [NORMAL_BEAT, QS, NOTCHED, WIDE])
@pytest.mark.parametrize("noise_mv", [0, 0.02])
def test_marks_keep_their_place_in_the_complex(beat, noise_mv):
    case = simulated(beat=beat, noise_mv=noise_mv, wander_mv=5 * noise_mv)
    error = marks_of(case) / case.fs - case.beats
    assert np.abs(error).max() < 0.015
    assert error.std() < 0.003


@pytest.mark.parametrize("rr_s", [0.6, 0.8, 1.1])
def test_smooth_ventricular_beats_are_found(rr_s):
    assert f1_of(simulated(rr_s=rr_s, ectopic_share=0.15)) >= 0.995


def test_blocked_p_waves_are_no_beats():
    case = simulated(rr_s=1.6)
    blocked = simulated(rr_s=1.6, beat=[Wave("P", 640, 20, 0.15)], noise_mv=0, wander_mv=0)
    assert f1_of(added(case, blocked.signal)) == 1


def test_pacing_spikes_do_not_move_the_marks():
    case = simulated()
    assert np.abs(marks_of(paced(case, (0.2, 0.06))) - marks_of(case)).max() <= 1


@pytest.mark.parametrize("noise_mv", [0.01, 0.3, 5])
def test_a_stretch_of_pure_noise_has_no_beats(noise_mv):
    case = simulated(500)
    noise = np.random.default_rng(2).normal(0, noise_mv, len(case.signal))
    case = overwritten(case, 100, 220, noise)
    marks = marks_of(case)
    assert case.f1(marks) >= 0.99
    assert not np.any((marks > 103 * case.fs) & (marks < 217 * case.fs))


def test_a_beat_with_a_lost_sample_is_kept():
    case = simulated()
    marks = marks_of(case)
    case.signal[marks[::10]] = np.nan
    assert np.abs(marks_of(case) - marks).max() <= 1


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-9, 0), (1e9, 0), (1, 1e6)])
def test_scale_polarity_and_offset_change_nothing(gain, offset):
    case = simulated()
    changed = replace(case, signal=gain * case.signal + offset)
    np.testing.assert_array_equal(marks_of(changed), marks_of(case))


@pytest.mark.parametrize("record", ["1", "11", "21"])
def test_every_lead_of_a_ten_second_strip(data, record):
    path = data / "ludb" / record
    marked = recorded(path, marks="ii").beats
    for signal in wfdb.rdrecord(str(path)).p_signal.T:
        times = detect_beats(signal, 500) / 500
        times = times[(times > marked[0] - 0.15) & (times < marked[-1] + 0.15)]
        np.testing.assert_allclose(times, marked, atol=0.1)


def test_the_leads_of_one_record_agree(data):
    record = wfdb.rdrecord(str(data / "ptbdb" / "s0010_re"))
    marks = np.array([detect_beats(signal, record.fs) for signal in record.p_signal.T])
    assert marks.shape == (15, 52)
    assert np.ptp(marks, axis=0).max() < 0.1 * record.fs


@pytest.mark.parametrize(("record", "lead"), [("twa34", "II"), ("twa88", "V6"), ("twa33", "V3")])
def test_a_very_narrow_qrs_is_no_spike_and_a_close_t_wave_does_not_draw_its_mark(
    data, record, lead
):
    signal = wfdb.rdrecord(str(data / "twadb" / record), channel_names=[lead]).p_signal[:, 0]
    marks = detect_beats(signal, 500)
    lags = np.arange(-75, 76)
    slopes = np.abs(np.diff(signal))[marks[1:-1, None] + lags]
    assert len(marks) in (254, 255)
    assert np.abs(lags[slopes.argmax(axis=1)]).max() / 500 < 0.03
