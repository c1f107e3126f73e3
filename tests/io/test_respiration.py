"""The channel that recorded breathing comes with the lead, over the same stretch."""

import edfio
import numpy as np
import pandas as pd
import pytest
import wfdb

import ecgspca
from ecgspca import InputError, Recording


@pytest.fixture(scope="module")
def ecg():
    return ecgspca.read("example:mitdb-208", duration=40).signal


@pytest.fixture(params=[1, 25])
def belt(request, ecg, tmp_path):
    """A file whose belt's value is its own time."""
    fs = request.param
    signals = [
        edfio.EdfSignal(ecg, 360, label="A", physical_dimension="mV"),
        edfio.EdfSignal(np.arange(40 * fs) / fs, fs, label="Belt", physical_dimension="Ohm"),
        edfio.EdfSignal(-ecg, 360, label="B", physical_dimension="mV"),
    ]
    edfio.Edf(signals).write(tmp_path / "belt.edf")
    return tmp_path / "belt.edf"


def assert_covers(recording):
    own = recording.respiration
    np.testing.assert_allclose(
        own.signal, own.start + np.arange(len(own.signal)) / own.fs, atol=1e-3
    )
    assert -1e-9 <= recording.start - own.start < 1 / own.fs
    assert -1e-9 <= own.start + own.duration - recording.start - recording.duration < 1 / own.fs
    assert (own.lead, own.unit) == ("Belt", "Ohm")


@pytest.mark.parametrize("channel", ["belt", 1, "1"])
def test_it_covers_the_stretch_at_its_own_rate(belt, channel):
    recording = ecgspca.read(belt, start=3.7, duration=20, unit="mV", respiration=channel)
    assert_covers(recording)
    assert_covers(ecgspca.read(recording, start=2.5, duration=7))
    assert_covers(ecgspca.read(recording, respiration="BELT"))
    assert ecgspca.read(belt).respiration is None


@pytest.mark.parametrize("belt", [25], indirect=True)
def test_each_lead_has_it_and_it_is_saved(belt, tmp_path):
    result = ecgspca.analyze_leads(belt, respiration="belt", notch=60)
    loaded = ecgspca.load(result.save(tmp_path / "out", report=False))
    assert loaded.leads == ("A", "B")
    for analysis in loaded.analyses.values():
        assert_covers(analysis.beats.recording)


def test_gaps_stay_and_the_default_lead_is_another_channel(ecg):
    breath = np.where(np.arange(len(ecg)) < 100, np.nan, 1.0)
    recording = ecgspca.read(np.c_[breath, ecg], fs=360, respiration=0)
    np.testing.assert_allclose(recording.signal, ecg)
    np.testing.assert_allclose(recording.respiration.signal, breath)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"respiration": "rsp"}, r"Did you mean 'Resp'.*In respiration.*II \(0\), V5 \(1\), Resp"),
        ({"respiration": 3}, "no channel 3"),
        ({"respiration": -1}, "no channel -1"),
        ({"respiration": "ii"}, "II cannot be both"),
        ({"respiration": 2, "lead": "resp"}, "Resp cannot be both"),
    ],
)
def test_a_wrong_channel_is_refused(ecg, settings, message):
    with pytest.raises(InputError, match=message):
        ecgspca.read(pd.DataFrame({"II": ecg, "V5": ecg, "Resp": ecg}), fs=360, **settings)


def test_one_channel_has_no_respiration(ecg):
    with pytest.raises(InputError, match="has only one"):
        ecgspca.read(ecg, fs=360, respiration="resp")
    with pytest.raises(InputError, match="Give respiration as"):
        Recording(ecg, 360, respiration=ecg)


def test_a_record_of_several_rates_agrees_with_wfdb(data):
    path = data / "wfdb-forms" / "03700181"
    record = wfdb.rdrecord(path, smooth_frames=False, channel_names=["RESP"])
    own = ecgspca.read(path, start=10, duration=20, respiration="resp").respiration
    assert (own.fs, own.start) == (125, 10)
    np.testing.assert_allclose(own.signal, record.e_p_signal[0][1250:3750])
