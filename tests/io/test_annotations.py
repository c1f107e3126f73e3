import numpy as np
import pandas as pd
import pytest
import wfdb
from numpy.testing import assert_allclose

import ecgspca
from ecgspca import InputError
from ecgspca.io.annotations import read_annotations


@pytest.fixture
def record(tmp_path, write_record, ecg):
    return write_record(tmp_path, "r", {"II": ecg})


@pytest.fixture
def table(tmp_path, record, opened):
    def read(text, encoding="utf-8"):
        (tmp_path / "beats.csv").write_text(text, encoding)
        return read_annotations(tmp_path / "beats.csv", opened(record))

    return read


def mark(record, samples, symbols, **more):
    wfdb.wrann("r", "atr", np.array(samples), list(symbols), write_dir=str(record.parent), **more)


def test_the_reference_beats_of_a_real_record(data, opened):
    source = opened(data / "mitdb" / "100")
    marks, expected = read_annotations("atr", source), wfdb.rdann(source.info.label, "atr")
    assert source.info.annotations == ("atr",)
    assert len(marks.times_s) == 2273
    assert_allclose(marks.times_s, expected.sample[1:] / 360)  # The first marks the rhythm.
    assert marks.labels.tolist() == expected.symbol[1:]


@pytest.mark.parametrize(("name", "extension"), [("ludb/1", "ii"), ("qtdb/sel100", "q1c")])
def test_real_wave_marks_give_onsets(data, opened, name, extension):
    marks = read_annotations(extension, opened(data / name))
    expected = wfdb.rdann(str(data / name), extension)
    beats = np.flatnonzero(np.array(expected.symbol) == "N")
    assert_allclose(marks.onsets_s, expected.sample[beats - 1] / expected.fs)


def test_only_beats_are_kept_at_the_files_own_resolution(record, opened):
    notes = ["## made by a script", "", "", "", "", ""]
    mark(record, [0, 900, 1000, 1300, 1500, 2000], '"(Nt+V', aux_note=notes, fs=1000)
    for spec in ("atr", ".ATR", record.with_suffix(".atr")):
        marks = read_annotations(spec, opened(record))
        assert (marks.times_s.tolist(), marks.labels.tolist()) == ([1, 2], ["N", "V"])
        assert_allclose(marks.onsets_s, [0.9, np.nan])


def test_marks_count_frames_where_a_lead_has_several_samples_in_each(record, opened):
    record.with_suffix(".hea").write_text("r 1 90 900\nr.dat 16x4 200 0 0 0 0 0 II\n", "ascii")
    mark(record, [90, 180], "NN")
    assert read_annotations("atr", opened(record)).times_s.tolist() == [1, 2]


def test_faulty_annotation_files_are_refused(record, opened):
    mark(record, [90, 180], "+~")
    for spec, message in [("atr", "marks no beats"), ("qrs", "It has: atr"), ("a/b.csv", "no ann")]:
        with pytest.raises(InputError, match=message):
            read_annotations(spec, opened(record))
    path = record.with_suffix(".atr")
    path.write_bytes(path.read_bytes()[:-2])
    with pytest.raises(InputError, match="cut off"):
        read_annotations("atr", opened(record))


@pytest.mark.parametrize(
    "text",
    [
        "time_s\n0.5\n1.25\n2\n",
        "0,5\n1,25\n2\n",
        "# time_s\n0.5\n1.25\n2\n",
        "# Time\nMy beats\n\nlabel;Time (ms)\nN;2000\nN;500\n;\n+;900\nV;1250\n",
        "sample\n180\n450\n720\n",
        'time\n(ms)\n500\n"1,250.0"\n"2,000"\n',
        "R peak\n0:00.5\n0:01.25\n0:02\n",
    ],
)
def test_tables_of_times(table, text):
    assert table(text).times_s.tolist() == [0.5, 1.25, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_s\n500\n1250\n2000\n", "750 s apart"),
        ("time_s\n0.81\n0.79\n0.8\n", "not intervals"),
        ("time_s\n11\n12\n", "ends at 10 s"),
        ("time_s\n1\n2\n2\n", "same time"),
        ("time_s\n1\n#REF!\n3\n", "'#REF!' in row 2"),
        ("time_s,used\n1,maybe\n", "TRUE or FALSE"),
        ("time_s,onset_s\n1,1.2\n", "before its beat"),
        ("time_s,used\n1,5,1\n2,5,1\n", "more numbers"),
        ("a,b\n1,2\n", "no column of beat times"),
        ("", "empty"),
    ],
)
def test_faulty_tables_are_refused(table, text, message):
    with pytest.raises(InputError, match=message):
        table(text)


def test_an_edited_beats_csv_decides_which_beats_are_used(tmp_path):
    source = ecgspca.read("example:simulated-control-1", duration=40)
    first = ecgspca.analyze(source)
    beats = pd.read_csv(first.save(tmp_path / "out", report=False) / "beats.csv")
    beats.loc[beats.index[beats["used"]][[5, 9]], "used"] = False
    saved = beats.assign(used=beats["used"].map({True: "WAHR", False: "FALSCH"}))
    saved.to_csv(tmp_path / "edited.csv", sep=";", decimal=",", index=False, encoding="utf-8-sig")

    table = ecgspca.extract_beats(source, annotations=tmp_path / "edited.csv").table
    assert table["used"].tolist() == beats["used"].tolist()
    assert_allclose(table["time_s"], beats["time_s"], atol=1 / source.fs)


def test_every_symbol_and_field_decodes_as_in_wfdb(record, opened):
    rng = np.random.default_rng(0)
    symbols = [label.symbol for label in wfdb.io.annotation.ann_labels[1:]] * 3
    samples = 9 + np.cumsum(rng.choice([100, 1023, 1024, 70_000], len(symbols)))
    samples[0] = 9
    fields = {name: rng.integers(0, 3, len(symbols)) for name in ("subtype", "num", "chan")}
    notes = [rng.choice(["", "(N", "odd", "\0\0\0\0"]).item() for _ in symbols]
    mark(record, samples, symbols, aux_note=notes, **fields)
    expected = wfdb.rdann(str(record), "atr")
    is_beat = np.isin(expected.symbol, list("NLRBAaJSVrFejnE/fQ?"))
    marks = read_annotations("atr", opened(record))
    assert marks.labels.tolist() == np.array(expected.symbol)[is_beat].tolist()
    assert_allclose(marks.times_s, expected.sample[is_beat] / 360)


@pytest.mark.parametrize("lag", [0, 3, 50])
def test_a_beat_that_each_channel_marks_counts_once(record, opened, table, lag):
    beats = np.arange(100, 3500, 300)
    marks = sorted([(b, 0) for b in np.delete(beats, 4)] + [(b + lag, 1) for b in beats[1:]])
    samples, channels = np.transpose(marks)
    mark(record, samples, "N" * len(marks), chan=channels)
    for lead, late in [(0, [4]), (1, range(1, 12))]:
        expected = beats + lag * np.isin(range(12), late)
        assert_allclose(read_annotations("atr", opened(record), lead).times_s, expected / 360)
    assert len(table("sample,chan\n" + "".join(f"{s},{c}\n" for s, c in marks)).times_s) == 12


def test_nothing_after_the_end_mark_counts(record, opened):
    mark(record, [90, 400], "NN")
    path = record.with_suffix(".atr")
    path.write_bytes(2 * path.read_bytes() + b"\x1a")
    assert len(read_annotations("atr", opened(record)).times_s) == 2
    path.write_bytes(np.random.default_rng(0).bytes(900) + b"\0\0more")
    with pytest.raises(InputError, match="not a WFDB annotation file"):
        read_annotations("atr", opened(record))


def test_a_mouses_beats(table):
    assert len(table("time_s\n0.1\n0.18\n0.26\n0.34\n").times_s) == 4
