"""LabChart's and BIOPAC's text, with each of their export options."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ecgspca import InputError
from ecgspca.io import find_records, read

TIMES = {
    "none": lambda t: [],
    "seconds": lambda t: [f"{432 + t:.4f}"],
    "minutes from 60 s": lambda t: [f"{57 + t:.4f}" if t < 3 else f"1:{t - 3:07.4f}"],
    "time of day": lambda t: [f"11:08:{t:07.4f}"],
    "time and date": lambda t: [f"{t:.4f}", "10/11/2019"],
    "date and time": lambda t: ["2019-11-10", f"11:08:{t:07.4f}"],
}


@pytest.fixture
def text(tmp_path):
    def write(rows, separator="\t", decimal=".", newline="\r\n", encoding="cp1252"):
        lines = [separator.join(cell.replace(".", decimal) for cell in row) for row in rows]
        (tmp_path / "a.txt").write_bytes(newline.join([*lines, ""]).encode(encoding))
        return tmp_path / "a.txt"

    return write


def kinds(recording):
    return [warning.kind for warning in recording.warnings]


def labchart(leads, times="seconds", interval="0.002777778 s", at=0.0, fs=360, unit="mV", **more):
    header = {
        "Interval": [interval],
        "ExcelDateTime": [f"{43831.5 + at / 86400:.16e}", "01/01/2020 12:00:00.000000"],
        "TimeFormat": ["StartOfBlock"],
        "DateFormat": [""],
        "ChannelTitle": list(leads),
        "Range": [f"5.000 {unit}"] * len(leads),
    }
    rows = zip(*leads.values(), strict=True)
    return [[f"{key}=", *cells] for key, cells in (header | more).items()] + [
        [*TIMES[times](index / fs), *(f"{value:.6f}".replace("nan", "NaN") for value in row)]
        for index, row in enumerate(rows)
    ]


@pytest.mark.parametrize("times", TIMES)
@pytest.mark.parametrize(("decimal", "n_leads"), [(".", 3), (",", 3), (",", 1)])
def test_labchart_titles_belong_to_the_last_columns(text, ecg, times, decimal, n_leads):
    leads = {"Lead II": ecg} if n_leads == 1 else {"Lead I": -ecg, "Lead II": ecg, "III": 2 * ecg}
    rows = labchart(leads, times)
    for row, comment in [(6, "#* Zebulon Quux; 17,5 kg"), (7, "#2 5"), (3000, '#1 a="1\t2 #* b')]:
        rows[row].append(comment)
    recording = read(text(rows, decimal=decimal), lead="II")
    assert (recording.fs, recording.unit, recording.warnings) == (360, "mV", ())
    assert_allclose(recording.signal, ecg)


@pytest.mark.parametrize("separator", ",;")
def test_labchart_saved_again_by_a_spreadsheet(text, ecg, separator):
    rows = [row + [""] * (5 - len(row)) for row in labchart({"Resp": -ecg, "ECG": ecg})]
    assert_allclose(read(text(rows, separator, encoding="utf-8-sig")).signal, ecg)


@pytest.mark.parametrize(
    ("interval", "fs"), [("2.5 ms", 400), ("500 µs", 2000), ("0.003 s", 1000 / 3), ("1 kHz", 1000)]
)
def test_labchart_intervals(text, ecg, interval, fs):
    assert read(text(labchart({"ECG": ecg}, "none", interval))).fs == pytest.approx(fs)


def test_labchart_units_that_were_converted(text, ecg):
    rows = labchart({"I": ecg / 1000, "II": 1000 * ecg}, unit="V", UnitName=["*", "µV"])
    for lead in ("I", "II"):
        assert_allclose(read(text(rows), lead=lead).signal, ecg)


@pytest.mark.parametrize(
    ("times", "titles"),
    [("none", ["I"]), ("none", ["I", "II", "III"]), ("seconds", ["I", "II", "III"])],
)
def test_labchart_titles_that_do_not_fit_are_refused(text, ecg, times, titles):
    with pytest.raises(InputError, match="which lead is which"):
        read(text(labchart({"a": ecg, "b": -ecg}, times, ChannelTitle=titles)))


@pytest.mark.parametrize("times", ["none", "seconds"])
def test_labchart_with_an_empty_last_channel(text, ecg, times):
    rows = labchart({"I": -ecg, "II": ecg, "III": np.nan * ecg}, times)
    rows = [[cell.replace("NaN", "") for cell in row] for row in rows]
    assert_allclose(read(text(rows), lead="II").signal, ecg)


@pytest.mark.parametrize("spaces", [" ", "    "])
def test_labchart_whose_tabs_became_spaces(text, ecg, spaces):
    recording = read(text(labchart({"Channel 1": -ecg, "Lead II": ecg}), spaces))
    assert (recording.fs, recording.lead, recording.unit) == (360, "Lead II", "mV")
    assert_allclose(recording.signal, ecg)


def test_labchart_times_are_checked_against_the_interval(text, ecg):
    rows, expected = labchart({"ECG": ecg}), ecg.copy()
    del rows[1006:1106]
    expected[1000:1100] = np.nan
    assert_allclose(read(text(rows)).signal, expected)
    with pytest.raises(InputError, match="1000 Hz, but its times give 360"):
        read(text(labchart({"ECG": ecg}, interval="0.001 s")))


def test_labchart_blocks_keep_their_pauses_names_and_units(text, ecg):
    first = labchart({"Resp": -ecg[:1800], "ECG": ecg[:1800]})
    second = labchart({"ECG": 1000 * ecg[1800:]}, at=7, unit="µV")
    recording = read(text([*first, [], *second]))
    assert_allclose(recording.signal, [*ecg[:1800], *[np.nan] * 720, *ecg[1800:]])
    assert "start at 0 and 7 s" in recording.warnings[0]

    recording = read(text(first + labchart({"Resp": -ecg[1800:], "ECG": ecg[1800:]})))
    assert_allclose(recording.signal, ecg)
    assert "no known pause between them were joined" in recording.warnings[0]


def test_a_labchart_block_at_another_rate_is_left_out(text, ecg):
    trial = labchart({"ECG": ecg[:1000]}, interval="0.001 s", fs=1000)
    recording = read(text(trial + labchart({"ECG": ecg}, at=2)))
    assert (recording.fs, kinds(recording)) == (360, ["blocks", "blocks left out"])
    assert_allclose(recording.signal, [*[np.nan] * 720, *ecg])


@pytest.mark.parametrize("fill", ["repeated", "NaN"])
def test_a_slower_labchart_channel_has_its_own_rate(text, ecg, fill):
    slow = np.repeat(ecg[:900], 4)
    slow[np.arange(3600) % 4 > 0] *= 1 if fill == "repeated" else np.nan
    recording = read(text(labchart({"EMG": ecg, "ECG": slow}, interval="0.001 s", fs=1000)))
    assert recording.fs == 250
    assert_allclose(recording.signal, ecg[:900])


def biopac(leads, unit=None, counts=None, word="", titled=True, interval="2.5 msec"):
    n_rows = len(next(iter(leads.values())))
    rows = [[r"C:\Zebulon Quux.acq"], ["Recording on: 2020-01-01 12:00:00.000"]]
    rows += [[f"{interval}/sample"], [f"{len(leads)} channels"]]
    rows += [[line] for name in leads for line in (name, "mV" if "ECG" in name else "")]
    if titled:
        rows.append([*[unit] * bool(unit), *(f"CH{2 * i + 1}" for i in range(len(leads))), ""])
        rows.append(
            [*[""] * bool(unit), *(f"{n}{word}" for n in counts or [n_rows] * len(leads)), ""]
        )
    per_second = {"sec": 1, "milliSec": 1000, "min": 1 / 60}.get(unit, 0)
    for index, row in enumerate(zip(*leads.values(), strict=True)):
        time = [f"{(1500 + index / 400) * per_second:g}"] * bool(unit)
        rows.append([*time, *(f"{value:g}".replace("nan", "") for value in row), ""])
    return rows


@pytest.mark.parametrize("unit", [None, "sec", "milliSec", "min"])
@pytest.mark.parametrize(
    ("separator", "decimal", "options"),
    [("\t", ".", {}), ("\t", ",", {}), (",", ".", {"word": " samples"}), (" ", ".", {})],
)
def test_biopac_gives_names_units_and_rate(text, ecg, unit, separator, decimal, options):
    rows = biopac({"Digital input": 5.0 * (ecg > 0), "ECG, X, RSPEC-R": ecg}, unit, **options)
    recording = read(text(rows, separator, decimal))
    assert (recording.fs, recording.lead, recording.unit) == (400, "ECG, X, RSPEC-R", "mV")
    assert recording.warnings == ()
    assert_allclose(recording.signal, ecg)


@pytest.mark.parametrize("unit", [None, "sec"])
@pytest.mark.parametrize(("titled", "newline"), [(False, "\r"), (True, "\r\r\n")])
def test_biopac_of_one_channel(text, ecg, tmp_path, unit, titled, newline):
    path = text(biopac({"ECG": ecg}, unit, titled=titled), newline=newline)
    assert_allclose(read(path).signal, ecg)
    np.save(tmp_path / "b.npy", ecg)
    assert path in find_records(tmp_path)


@pytest.mark.parametrize("layout", ["repeated", "spread", "first rows"])
def test_a_slower_biopac_channel_has_its_own_rate(text, ecg, layout):
    slow = np.repeat(ecg[:1800], 2)
    if layout == "spread":
        slow[1::2] = np.nan
    elif layout == "first rows":
        slow = np.append(ecg[:1800], [np.nan] * 1800)
    recording = read(text(biopac({"ECG": slow, "EMG": ecg}, counts=[1800, 3600])))
    assert recording.fs == 200
    assert_allclose(recording.signal, ecg[:1800])


@pytest.mark.parametrize("counts", [["3,600", "3,600"], ["3.6E+03", "3600.0"], ["#REF!", 3600]])
def test_biopac_counts_as_a_spreadsheet_leaves_them_are_no_samples(text, ecg, counts):
    recording = read(text(biopac({"RSP": -ecg, "ECG": ecg}, counts=counts)))
    assert recording.warnings == ()
    assert_allclose(recording.signal, ecg)


def test_biopac_that_is_cut_off_or_lacks_a_column(text, ecg):
    assert kinds(read(text(biopac({"ECG": ecg})[:-100]))) == ["cut off"]
    rows = biopac({"RSP": -ecg, "ECG": ecg}, "sec", titled=False)
    with pytest.raises(InputError, match="2 titles for 1 column") as refusal:
        read(text([row[:2] for row in rows]))
    assert "Quux" not in str(refusal.value)


@pytest.mark.parametrize("edit", ["no titles", "names as titles", "no header", "no counts"])
@pytest.mark.parametrize("unit", [None, "sec"])
def test_biopac_with_an_edited_header_loses_no_sample_and_gains_none(text, ecg, edit, unit):
    rows = biopac({"BP": np.rint(90 + 9 * ecg), "ECG": ecg}, unit)
    if edit == "names as titles":
        rows[8][-3:-1] = ["BP", "ECG"]
    else:
        del rows[{"no titles": 8, "no header": slice(8), "no counts": 9}[edit]]
    assert_allclose(read(text(rows), lead=1, fs=400).signal, ecg)
