"""Corrections change the beats that they name, and no others."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ecgspca
from ecgspca import InputError, Recording, extract_beats
from ecgspca.beats import CorrectionError, corrected_counts
from ecgspca.simulate import simulate_ecg


@pytest.fixture(scope="module")
def recording():
    return simulate_ecg(80, ectopic_share=0.06, rr_variation=0.01).recording


@pytest.fixture(scope="module")
def plain(recording):
    return extract_beats(recording)


@pytest.fixture(scope="module")
def times(plain):
    return plain.table["time_s"].to_numpy()


@pytest.fixture(scope="module")
def calm(plain):
    """A beat amid seven that are used."""
    return int(np.argmax(np.convolve(plain.table["used"], np.ones(7), "same") == 7))


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    def write(*rows, header="action,time_s,end_s"):
        path = tmp_path_factory.mktemp("corrections") / "corrections.csv"
        path.write_text("\n".join([header, *rows]) + "\n", encoding="utf-8")
        return path

    return write


def kinds(beats):
    return [warning.kind for warning in beats.warnings]


@settings(max_examples=8, deadline=None)
@given(singles=st.sets(st.integers(0, 79), max_size=9), first=st.integers(0, 70))
def test_exactly_the_excluded_beats_are_left_out(recording, plain, times, written, singles, first):
    rows = [f"exclude,{times[i] - 0.1:.3f}," for i in singles]
    path = written(*rows, f"exclude,{times[first]:.3f},{times[first + 5]:.3f}")
    beats = extract_beats(recording, corrections=path)
    named = np.isin(np.arange(80), [*singles, *range(first, first + 6)])
    assert (beats.table["reason"] == np.where(named, "correction", plain.table["reason"])).all()
    assert_allclose(beats.matrix, plain.matrix[~named[plain.table["used"]]], atol=1e-12)
    assert corrected_counts(beats.corrections)["exclude"] == named.sum()


def test_an_included_beat_gets_a_row_unless_it_has_none(recording, plain, times, written):
    beat = plain.table["reason"].tolist().index("neighbour")
    path = written(f"include,{times[beat]},", f"include,{times[0]},")
    beats = extract_beats(recording, corrections=path)
    assert np.flatnonzero(beats.table["used"] != plain.table["used"]).tolist() == [beat]
    row = beats.table["used"][:beat].sum()
    assert_allclose(np.delete(beats.matrix, row, axis=0), plain.matrix, atol=1e-9)
    assert beats.matrix[row].argmax() == 150
    assert beats.corrections["n_beats"].tolist() == [1, 0]
    assert "Row 2 of the corrections changed no beat" in beats.warnings[-1]


def test_a_beat_that_is_used_anyway_does_not_count_as_included(recording, plain, times, written):
    path = written(f"include,{times[5]},{times[70]}")
    wanted = [(~plain.table["used"][5:71]).sum()]
    assert 0 < wanted[0] < 30
    assert extract_beats(recording, corrections=path).corrections["n_beats"].tolist() == wanted
    both = np.column_stack([recording.signal, -recording.signal])
    for analysis in ecgspca.analyze_leads(both, fs=360, corrections=path).analyses.values():
        assert analysis.beats.corrections["n_beats"].tolist() == wanted


def test_deleting_marks_moves_no_other_beat(data, written):
    recording = ecgspca.read(data / "mitdb/207", duration=600)
    before, gone = extract_beats(recording).table["time_s"].to_numpy(), [20, 300, 400]
    after = extract_beats(recording, corrections=written(*(f"delete,{t}," for t in before[gone])))
    assert_allclose(after.table["time_s"], np.delete(before, gone), atol=0.01)


def test_a_deleted_beat_leaves_a_pause(recording, times, calm, written):
    beats = extract_beats(recording, corrections=written(f"delete,{times[calm]},"))
    assert_allclose(beats.table["time_s"], np.delete(times, calm), atol=1e-3)
    assert beats.table["reason"][calm - 1 : calm + 1].tolist() == ["pause", "pause"]


@pytest.mark.parametrize("labelled", [False, True])
def test_add_and_delete_mend_a_missed_and_a_false_mark(
    recording, plain, times, calm, written, labelled
):
    false = times[calm + 1] + 0.45
    marks = np.sort(np.append(np.delete(times, calm), false))
    labels = np.where(np.isin(marks, times[plain.table["reason"] == "shape"]), "V", "N")
    rows = (f"{time},{label * labelled}" for time, label in zip(marks, labels, strict=True))
    source = {"source": recording, "annotations": written(*rows, header="time_s,label")}
    found = extract_beats(**source).table["time_s"][calm + 1]
    path = written(f"add,{times[calm] + 0.04},", f"delete,{found},")
    beats = extract_beats(**source, corrections=path)
    assert (beats.table["used"] == plain.table["used"]).all()
    assert_allclose(beats.matrix, plain.matrix, atol=0.02)
    assert corrected_counts(beats.corrections) == {
        "exclude": 0,
        "include": 0,
        "add": 1,
        "delete": 1,
    }


def test_a_stretch_can_be_cleared_and_marked_anew(recording, times, calm, written):
    rows = [f"{action},{times[calm] - 0.1}," for action in ("add", "exclude")]
    path = written(f"delete,{times[calm] - 0.3},{times[calm] + 0.3}", *rows)
    beats = extract_beats(recording, corrections=path)
    assert_allclose(beats.table["time_s"], times, atol=1e-4)
    assert beats.table["reason"][calm] == "correction"


@pytest.mark.parametrize("lag", [0.17, 0.3, 0.45, 0.62])
def test_a_mark_beside_no_complex_stays_and_displaces_no_beat(recording, times, calm, written, lag):
    table = extract_beats(recording, corrections=written(f"add,{times[calm] + lag},")).table
    assert_allclose(np.delete(table["time_s"], calm + 1), times, atol=2e-3)
    assert table["time_s"][calm + 1] == pytest.approx(times[calm] + lag, abs=0.15)
    assert table["reason"][calm + 1] == "shape"


def test_a_beat_is_not_added_twice(recording, plain, times, written):
    beats = extract_beats(recording, corrections=written(f"add,{times[9] + 0.05},"))
    assert beats.table.equals(plain.table)
    assert kinds(beats) == ["unapplied_corrections"]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["exclude,{t},", "exclude,{between},"], "row 2 .* matches no beat.* nearest is at"),
        (["delete,{between},{between}"], "row 1 .* matches no beat"),
        (["exclude,{t},", "exclude,{u},", "include,{t},"], "row 1 and row 3 .* contradict"),
        (["include,{u},", "exclude,{t},{u}"], "row 1 and row 2 .* include and exclude"),
        (["delete,{t},", "include,{t},"], "row 1 and row 2 .* delete and include"),
        (["add,{t},", "delete,{t},"], "row 1 and row 2 .* add and delete"),
        (["exclude,{t},", "exlude,{u},"], "row 2 .* Did you mean 'exclude'"),
        (["exclude,,"], "row 1 .* needs a time"),
        (["exclude,8000,"], "row 1 .* the recording ends at"),
        (["exclude,{u},{t}"], "row 1 .* cannot end before"),
        (["add,{t},{u}"], "row 1 .* one beat to a row"),
    ],
)
def test_a_faulty_row_is_refused_with_its_number(recording, times, written, rows, words):
    at = {"t": times[9], "u": times[10], "between": times[9:11].mean()}
    with pytest.raises(InputError, match=words):
        extract_beats(recording, corrections=written(*(row.format(**at) for row in rows)))


def test_another_table_is_refused_and_an_empty_one_changes_nothing(recording, plain, written):
    with pytest.raises(InputError, match="not a table of corrections"):
        extract_beats(recording, corrections=written("1,2", header="beat,time_s"))
    beats = extract_beats(recording, corrections=written())
    assert (beats.table.equals(plain.table), beats.warnings) == (True, ())


def test_times_count_from_the_recording_and_not_the_stretch(recording, times, written):
    path = written(f"exclude,{times[3]},", f"exclude,{times[40]},")
    beats = extract_beats(recording, start=20, corrections=path)
    table = beats.table
    assert_allclose(table["time_s"][table["reason"] == "correction"], times[[40]], atol=1e-3)
    assert "Row 1 " in beats.warnings[-1]


def test_a_spreadsheets_file_beside_a_config(recording, times, tmp_path):
    time = f"{times[9]:.3f}".replace(".", ",")
    text = f"My review;;\r\nTime (s);Action;note\r\n{time}; Exclude;électrode\r\n;;\r\n"
    (tmp_path / "mine.csv").write_text(text, encoding="utf-16")
    (tmp_path / "a.toml").write_text('corrections = "mine.csv"', encoding="utf-8")
    assert extract_beats(recording, config=tmp_path / "a.toml").table["reason"][9] == "correction"


def test_every_lead_gets_the_corrections(recording, plain, times, calm, written):
    leads = {"source": np.column_stack([recording.signal, -recording.signal]), "fs": 360}
    beat = plain.table["reason"].tolist().index("neighbour")
    path = written(f"exclude,{times[calm]},", f"include,{times[beat]},")
    result = ecgspca.analyze_leads(**leads, corrections=path)
    assert len(result.analyses) == 2
    for analysis in result.analyses.values():
        changed = analysis.beats.table["used"] != plain.table["used"]
        assert set(np.flatnonzero(changed)) == {calm, beat}
    with pytest.raises(CorrectionError, match="matches no beat"):
        ecgspca.analyze_leads(**leads, corrections=written(f"delete,{times[9:11].mean()},"))


def test_a_saved_result_keeps_its_corrections(recording, times, written, tmp_path):
    path = written(f"exclude,{times[9]},{times[12]}")
    result = ecgspca.analyze(Recording(recording.signal, 360), corrections=path)
    folder = result.save(tmp_path / "out", report=False)
    path.unlink()
    beats = ecgspca.load(folder).beats
    assert beats.corrections.equals(result.beats.corrections)
    assert beats.corrections["n_beats"].tolist() == [4]
    assert_allclose(beats.limit_ratios["shape"], result.beats.limit_ratios["shape"])


def test_each_window_takes_its_own_rows(recording, times, written):
    path = written(f"exclude,{times[9]},", "exclude,28,32")
    result = ecgspca.analyze_windows(recording, window=30, corrections=path)
    assert result.corrections["n_beats"].tolist() == [1, np.sum((times >= 28) & (times <= 32))]
    assert "unapplied_corrections" not in kinds(result)
    stray = written(f"delete,{times[50:52].mean()},")
    with pytest.raises(CorrectionError, match="row 1 "):
        ecgspca.analyze_windows(recording, window=30, corrections=stray)
