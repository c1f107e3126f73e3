import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
import wfdb
from numpy.testing import assert_allclose, assert_array_equal

from ecgspca import InputError
from ecgspca.io import Recording, read


@pytest.mark.parametrize(
    ("signal", "unit"),
    [
        ([1.0, 2.0, 3.0], "mV"),
        ((1, 2, 3), "counts"),
        (range(1, 4), "counts"),
        (np.array([1, 2, 3], dtype=">u2"), "counts"),
        (np.array([[1], [2], [3]], dtype=np.float32), "mV"),
        (pd.Series([1.0, 2.0, 3.0], index=[7, 8, 9]), "mV"),
    ],
)
def test_any_numeric_sequence_becomes_floats(signal, unit):
    recording = Recording(signal, 100)
    assert recording.signal.dtype == np.float64
    assert recording.signal.tolist() == [1, 2, 3]
    assert (recording.unit, recording.duration) == (unit, 0.03)


@pytest.mark.parametrize(
    "signal",
    [
        [1.0, None, 3.0],
        [1.0, -np.inf, 3.0],
        np.ma.array([1, 2, 3], mask=[0, 1, 0]),
        pd.Series([1, None, 3], dtype="Int64"),
    ],
)
def test_every_kind_of_missing_sample_becomes_nan(signal):
    assert_array_equal(Recording(signal, 100).signal, [1, np.nan, 3])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], 360), "empty"),
        ((np.zeros((9, 2)), 360), r"shape \(9, 2\)"),
        ((["1", "2"], 360), "real numbers"),
        (([1j, 2j], 360), "real numbers"),
        (([[1], [2, 3]], 360), "real numbers"),
        (("100.dat", 360), "ecgspca.read"),
        (([1.0], None), "sampling rate"),
        (([1.0], np.nan), "sampling rate"),
        (([1.0], True), "sampling rate"),
        (([1.0], 0.004), "fs is 250"),
        (([1.0], 360, "II", "furlongs"), "not known"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Recording(*arguments)


def test_a_voltage_is_converted_once_and_the_callers_array_is_untouched():
    microvolts = np.array([500.0, -250.0])
    recording = Recording(microvolts, 360, unit="µV")
    rebuilt = Recording(**dataclasses.asdict(recording))
    assert (rebuilt.signal.tolist(), rebuilt.unit) == ([0.5, -0.25], "mV")
    assert microvolts.tolist() == [500, -250]


def test_the_displays_are_short_and_escape_text(ecg):
    recording = Recording(ecg, 360, lead="<b>II</b>")
    assert repr(recording) == "Recording('array', lead='<b>II</b>', 10 s at 360 Hz, in mV)"
    assert "&lt;b&gt;II" in recording._repr_html_()


def test_a_part_of_a_part_keeps_its_place_in_time(ecg):
    part = read(read(ecg, fs=360, start=2), start=3, duration=1)
    assert part.start == 5
    assert_array_equal(part.signal, ecg[1800:2160])


def test_adjoining_stretches_share_no_sample_and_lose_none(ecg, opened):
    source = opened(ecg, fs=360)
    parts = [source.read(None, index * 0.7013, 0.7013).signal for index in range(15)]
    assert_array_equal(np.concatenate(parts), ecg)


def test_an_array_needs_a_rate_and_integers_are_counts(ecg):
    with pytest.raises(InputError, match="--fs"):
        read(ecg)
    assert read(ecg, fs=360).warnings == ()
    microvolts = np.rint(1000 * ecg).astype(int)
    counts = read(microvolts, fs=360)
    assert counts.unit == "counts"
    assert "not in mV" in counts.warnings[0]
    assert read(counts).warnings == counts.warnings
    assert read(counts, unit="uV").warnings == ()
    assert_allclose(read(microvolts, fs=360, unit="uV").signal, ecg)


@pytest.mark.parametrize(("factor", "word"), [(1000, "large"), (0.001, "small")])
def test_an_implausible_amplitude_is_pointed_out_once(ecg, factor, word):
    (warning,) = read(read(ecg * factor, fs=360)).warnings
    assert f"implausibly {word}" in warning


def test_stated_settings_that_contradict_the_source_are_pointed_out(ecg):
    recording = read(Recording(1000 * ecg, 360), fs=250, unit="uV")
    assert recording.fs == 360
    assert_allclose(recording.signal, ecg)
    assert [text.split(" contradicts")[0] for text in recording.warnings] == [
        "fs = 250",
        "unit = µV",
    ]


def test_a_start_past_the_end_is_refused_and_a_long_duration_is_cut(ecg):
    with pytest.raises(InputError, match="ends at 10 s"):
        read(ecg, fs=360, start=10)
    recording = read(ecg, fs=360, start=8, duration=300)
    assert recording.duration == 2
    assert "only 2 s of the 300 s" in recording.warnings[0]


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-03-31", periods=3600, freq="4ms", tz="UTC"),
        pd.to_timedelta(np.arange(3600) * 4, unit="ms"),
        pd.Index(np.arange(3600) * 4, name="time_ms"),
        pd.Index(np.arange(3600) / 250),
    ],
)
def test_a_series_takes_its_rate_and_gaps_from_its_index(ecg, index):
    series = pd.Series(ecg, index=index, name="II").copy()
    series.iloc[100:150] = np.nan
    recording = read(series.dropna())
    assert (recording.fs, recording.lead, recording.unit) == (250, "II", "mV")
    assert_array_equal(recording.signal, series)


def test_a_frame_and_a_matrix_have_a_lead_in_each_column(ecg):
    frame = pd.DataFrame({"note": "a", "RSP": -ecg, "ECG [uV]": 1000 * ecg})
    assert_allclose(read(frame, fs=360).signal, ecg)
    for matrix in (np.stack([-ecg, ecg]), np.column_stack([-ecg, ecg])):
        assert_array_equal(read(matrix, fs=360, lead=1).signal, ecg)


@pytest.mark.parametrize("options", [{}, {"physical": False}, {"smooth_frames": False}])
def test_a_wfdb_record_object_is_read(ecg, tmp_path, write_record, options):
    path = write_record(tmp_path, "r", {"RESP": -ecg, "II": ecg})
    recording = read(wfdb.rdrecord(str(path), **options))
    assert (recording.source, recording.lead, recording.fs) == ("r", "II", 360)
    assert_allclose(recording.signal, ecg)


def test_a_record_that_wfdb_averaged_is_pointed_out(data):
    path = str(data / "wfdb-forms" / "03700181")
    assert "smooth_frames=False" in read(wfdb.rdrecord(path, sampto=500)).warnings[0]
    assert read(wfdb.rdrecord(path, sampto=500, smooth_frames=False)).fs == 500


def test_an_open_source_passes_through_and_can_go_to_another_process(
    ecg, tmp_path, write_record, opened
):
    source = opened(write_record(tmp_path, "r", {"II": ecg}))
    assert opened(source) is source
    assert_allclose(pickle.loads(pickle.dumps(source)).read().signal, ecg)


def test_examples_are_credited_and_an_unknown_one_is_refused():
    from sleepecg import get_toy_ecg

    real = read("example:mitdb-208")
    assert_array_equal(real.signal, get_toy_ecg()[0])
    assert "Moody and Mark" in real.credit
    simulated = read("example:simulated-control-1")
    assert simulated.source == "example:simulated-control-1"
    assert "simulated" in simulated.credit.lower()
    with pytest.raises(InputError, match="Did you mean 'mitdb-208'"):
        read("example:mitdb208")
