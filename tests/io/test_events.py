"""Markers of each format, and the stretch that the setting `event` names."""

import datetime
import struct

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ecgspca
from ecgspca import InputError
from ecgspca.cli import main
from ecgspca.io import open_source, read
from ecgspca.study.config import read_study
from ecgspca.study.pools import _perform
from tests.io import clinical_files as files
from tests.io.test_labs import TIMES, labchart

PATIENT = "Zebulon Quux"


@pytest.fixture(scope="module")
def long_ecg():
    return read("example:mitdb-208", duration=60).signal


@pytest.fixture
def path(tmp_path, long_ecg):
    signals = [
        edfio.EdfSignal(gain * long_ecg, 360, label=name, physical_dimension="mV")
        for name, gain in (("I", 1), ("II", 2))
    ]
    marks = [(1, 3, "Rest"), (2, None, PATIENT), (5, None, "cough"), (8.5, None, "cough")]
    marks += [(10, None, "Tilt  70°"), (10, None, "7"), (40, None, "end"), (39, 30, "long")]
    annotations = [edfio.EdfAnnotation(*mark) for mark in marks]
    # The first sample then lies 0.25 s after the time that the file's annotations count from.
    start = datetime.time(9, 0, 0, 250000)
    edfio.Edf(signals, annotations=annotations, starttime=start).write(tmp_path / "a.edf")
    return tmp_path / "a.edf"


def listed(source):
    return [(event.name, round(event.onset, 3), event.duration) for event in source.events]


def span(recording):
    return pytest.approx((recording.start, recording.duration))


def test_edf_annotations_agree_with_edfio(path, opened):
    expected = [(each.text, each.onset, each.duration) for each in edfio.read_edf(path).annotations]
    assert sorted(listed(opened(path))) == sorted(expected)


def test_edf_lists_that_run_on_without_their_zero_byte(path, opened):
    content, old = path.read_bytes(), b"\x14\x14\0+2.25\x14" + PATIENT.encode() + b"\x14"
    assert old in content
    path.write_bytes(content.replace(old, old.replace(b"\0", b"") + b"\0"))
    assert (PATIENT, 2, None) in listed(opened(path))


@pytest.mark.parametrize(
    ("settings", "expected", "warning"),
    [
        ({"event": "REST"}, (1, 3), ""),
        ({"event": " tilt 70°"}, (10, 29), ""),
        ({"event": 7.0}, (10, 29), ""),
        ({"event": "end"}, (40, 20), ""),
        ({"event": "7", "start": 4, "duration": 5}, (14, 5), ""),
        ({"event": "7", "start": 4, "duration": 50}, (14, 25), "The event ends at 39 s"),
        ({"event": "long"}, (39, 21), "The recording ends at 60 s, so only 21 s of the 30 s of"),
    ],
)
def test_an_event_lasts_its_duration_or_to_the_next_marker(
    path, long_ecg, settings, expected, warning
):
    recording = read(path, **settings)
    assert span(recording) == expected
    assert_allclose(recording.signal, long_ecg[360 * expected[0] : 360 * sum(expected)], atol=1e-3)
    assert [text[: len(warning)] for text in recording.warnings] == [warning] * bool(warning)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"event": "rets"}, "Did you mean 'Rest'.*'cough', .*'Tilt  70°'"),
        ({"event": "cough"}, "2 markers named 'cough', at 5 and 8.5 s.*'Rest'"),
        ({"event": "rest", "start": 3}, "outside the event 'rest'"),
        ({"event": "end", "start": 41}, "outside the event 'end'.*holds 20 s"),
        ({"event": ""}, "not allowed"),
    ],
)
def test_refusals(path, settings, message):
    with pytest.raises(InputError, match=message):
        read(path, **settings)


def test_a_source_without_markers_is_refused(ecg):
    with pytest.raises(InputError, match="has none"):
        read(ecg, fs=360, event="rest")


def test_windows_and_leads_keep_the_recordings_clock_and_no_other_marker(path, tmp_path):
    windows = ecgspca.analyze_windows(path, event="7", start=1, window=15)
    assert_allclose(windows.table[["start_s", "end_s"]], [[11, 26], [26, 39]])
    leads = ecgspca.analyze_leads(path, event="7")
    assert span(leads["II"].beats.recording) == (10, 29)
    assert leads["II"].beats.table["time_s"].between(10, 39).all()
    for name, result in {"windows": windows, "leads": leads}.items():
        saved = [f for f in result.save(tmp_path / name, report=False).rglob("*") if f.is_file()]
        content = b"".join(file.read_bytes() for file in saved)
        assert b"The event '7' lasts from 10 s to 39 s" in content
        assert b"Quux" not in content and b"Tilt" not in content


def test_info_lists_the_markers(path, capsys):
    assert main(["info", str(path)]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert {"Annotations: 8 markers in the file", "1 s 3 s Rest"} <= set(lines)


@pytest.fixture
def counts(ecg):
    return {"II": np.rint(200 * ecg).astype(int), "V5": np.rint(-100 * ecg).astype(int)}


@pytest.mark.parametrize(("page", "encoding"), [("ANSI", "cp1252"), ("UTF-8", "utf-8-sig")])
def test_brainvision_markers(tmp_path, counts, opened, page, encoding):
    pytest.importorskip("mne")
    path = tmp_path / "a.vhdr"
    markers = (
        "Mk3=Comment,Augen öffnen,361,1,0\nMk4=Stimulus,S  1,1081,720,0\n; Mk9=Comment,no,9,1,0\n"
        "Mk5=New Segment,,2161,1,0,20200101120000000000\nMk6=Comment,a\\1b,2521,,0\n"
    )
    files.brainvision(path, counts, 360, markers=markers)
    for file in (path, path.with_suffix(".vmrk")):
        file.write_text(file.read_text("utf-8").replace("UTF-8", page), encoding, newline="\r\n")
    assert listed(opened(path))[1:] == [
        ("Augen öffnen", 1, None),
        ("S  1", 3, pytest.approx(2)),
        ("New Segment", 6, None),
        ("a,b", 7, None),
    ]
    recording = read(path, event="AUGEN ÖFFNEN")
    assert (span(recording), recording.warnings) == ((1, 2), ())


@pytest.mark.parametrize("counted", [True, False])
def test_a_brainvision_trailer_is_no_signal(tmp_path, counts, counted):
    pytest.importorskip("mne")
    path, data = tmp_path / "a.vhdr", tmp_path / "a.eeg"
    files.brainvision(path, counts, 360)
    expected = read(path).signal
    text = path.read_text("utf-8").replace("INT_16", "INT_16\nTrailerSize=402")
    path.write_text(text if counted else text.replace("DataPoints", ";"), "utf-8")
    data.write_bytes(data.read_bytes() + b"\x7f" * 402)
    assert_allclose(read(path).signal, expected)
    assert not read(path).warnings


@pytest.mark.parametrize("key", ["ChannelOffset", "SegmentHeaderSize", "TrailerSize"])
def test_other_brainvision_bytes_that_are_no_samples_are_refused(tmp_path, counts, key):
    pytest.importorskip("mne")
    path = tmp_path / "a.vhdr"
    files.brainvision(path, counts, 360, vectorized=True)
    text = path.read_text("utf-8")
    path.write_text(text.replace("INT_16", f"INT_16\n{key}=0"), "utf-8")
    assert len(read(path).signal) == 3600
    path.write_text(text.replace("INT_16", f"INT_16\n{key}=64"), "utf-8")
    with pytest.raises(InputError, match=key.lower()):
        read(path)


def test_acq_markers_and_appended_segments(tmp_path, counts, opened):
    pytest.importorskip("bioread")
    path, marks = tmp_path / "a.acq", [(0, b"Segment 1"), (720, b"tilt"), (1800, b"Segment 2")]
    files.acq(path, counts, 360)
    items = b"".join(struct.pack("<i4h", at, 0, 0, 0, len(t)) + t + b"\0" for at, t in marks)
    journal = b"\x44\x33\x22\x11"
    table = struct.pack("<ii", len(items), len(marks)) + items
    path.write_bytes(path.read_bytes().replace(bytes(8) + journal, table + journal))
    assert listed(opened(path)) == [(text.decode(), at / 360, None) for at, text in marks]
    assert "interrupted 1 time, first at 5 s" in read(path).warnings[0]
    recording = read(path, event="tilt")
    assert (span(recording), recording.warnings) == ((2, 3), ())


def written(path, rows, separator="\t"):
    path.write_text("".join(separator.join(row) + "\n" for row in rows), "cp1252")
    return path


@pytest.mark.parametrize("times", TIMES)
def test_labchart_comments_in_two_blocks(tmp_path, ecg, opened, times):
    first, second = labchart({"ECG": ecg}, times), labchart({"ECG": ecg}, times, at=15)
    first[6 + 1800].append("#* Ruhe, Rücken ")
    second[6 + 360].append("#1 tilt #2 tilt ")
    path = written(tmp_path / "a.txt", [*first, [], *second])
    assert listed(opened(path)) == [("Ruhe, Rücken", 5, None), *[("tilt", 16, None)] * 2]
    assert_allclose(read(path, event="tilt").signal, ecg[360:])


def test_a_labchart_comment_after_missing_rows(tmp_path, ecg, opened):
    rows = labchart({"ECG": ecg})
    rows[6 + 1800].append('"#* tilt"')
    path = written(tmp_path / "a.txt", [[*row, ""] for row in rows[:500] + rows[860:]], ";")
    assert listed(opened(path)) == [("tilt", 5, None)]


def test_a_study_takes_each_rows_event_and_saves_no_other_marker(path, tmp_path):
    rows = ["source,condition,event", "a.edf,up,TILT 70°", "a.edf,typo,Zebulon"]
    (tmp_path / "list.csv").write_text("\n".join(rows), "utf-8")
    right, wrong = read_study({"records": tmp_path / "list.csv"}).records
    assert span(open_source(path, right.settings).read()) == (10, 29)
    with pytest.raises(InputError, match=PATIENT):
        open_source(path, wrong.settings)
    saved = repr(_perform(lambda settings: open_source(path, settings), wrong.settings))
    assert "no marker named 'Zebulon'" in saved
    assert "Quux" not in saved
