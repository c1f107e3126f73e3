import datetime
import gzip
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ecgspca import InputError
from ecgspca.io import find_records, read

TIME = np.arange(3600) / 360


@pytest.fixture
def table(tmp_path):
    def write(*lines, encoding="utf-8"):
        rows = [row for line in lines for row in ([line] if isinstance(line, str) else line)]
        (tmp_path / "t.csv").write_text("\n".join(rows) + "\n", encoding)
        return tmp_path / "t.csv"

    return write


def rows(form, *columns):
    return [form.format(*row) for row in zip(*columns, strict=True)]


def clock(seconds, start="2024-02-29 23:59:57"):
    return datetime.datetime.fromisoformat(start) + datetime.timedelta(seconds=round(seconds, 3))


TIME_FORMATS = {
    "s": lambda t: f"{t:.4f}",
    "sec": lambda t: f"{t + 1000:.3f}",
    "ms": lambda t: f"{1000 * t:.0f}",
    "ns": lambda t: str(1_700_000_000 * 10**9 + round(t * 1e9)),
    "mm:ss": lambda t: f"{t // 60:.0f}:{t % 60:06.3f}",
    "hh:mm:ss": lambda t: clock(t).strftime("%H:%M:%S.%f")[:-3],
    "UTC": lambda t: clock(t).isoformat(timespec="milliseconds") + "+01:00",
}


@settings(max_examples=25)
@given(
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " .", " ,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac_roman"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    fs=st.sampled_from([100, 128, 130, 250, 360, 500, 512, 800, 1000]),
    time_unit=st.sampled_from(list(TIME_FORMATS)),
    unit=st.sampled_from([("V", 1e-3), ("mV", 1), ("uV", 1e3), ("µV", 1e3)]),
    titles=st.sampled_from([[], ["Ruhe-EKG, Müller; 2024", ""], ["# exported 1.2.2024", "#"]]),
    units_row=st.booleans(),
    quoted=st.booleans(),
    lower=st.booleans(),
    hole=st.integers(0, 1399),
    jump=st.sampled_from([0, 3, 400]),
)
def test_a_table_in_any_dialect_reads_back(
    tmp_path_factory, ecg, dialect, encoding, newline, fs, time_unit, unit, titles, units_row,
    quoted, lower, hole, jump,
):  # fmt: skip
    separator, decimal = dialect
    expected = ecg[:1400].copy()
    expected[hole] = np.nan
    header = [[f"Time({time_unit})", "Resp", f"ECG({unit[0]})"]]
    if units_row:
        header = [["Time", "Resp", "ECG"], [time_unit, "mV", unit[0]]]
    header = [[cell.lower() if lower else cell for cell in row] for row in header]
    body = [
        [TIME_FORMATS[time_unit](i / fs), f"{np.cos(i / 50):.2f}", f"{value * unit[1]:.7f}"]
        for i, value in enumerate(expected)
        if not 700 <= i < 700 + jump
    ]
    body = [[cell.replace(".", decimal).replace("nan", "") for cell in row] for row in body]
    lines = [separator.join(f'"{c}"' if quoted else c for c in row) for row in header + body]
    lines.insert(len(lines) // 3, "")
    path = tmp_path_factory.mktemp("dialect") / "t.txt"
    path.write_bytes(newline.join([*titles, *lines, "", ""]).encode(encoding))

    recording = read(path)
    expected[700 : 700 + jump] = np.nan
    assert (recording.fs, recording.unit, recording.lead.upper()) == (fs, "mV", "ECG")
    assert_allclose(recording.signal, expected, atol=1e-9)
    assert len(recording.warnings) == bool(jump)


def test_all_sample_exports_read_as_the_record_they_were_made_from(data):
    expected = read(data / "mitdb" / "103", duration=30).signal
    without_rate = {"no-header.txt", "adc-counts.csv", "array.npy"}
    units = dict.fromkeys(["array.npy", "matlab.mat", "no-header.txt", "plain.csv"], "a.u.")
    units |= dict.fromkeys(["adc-counts.csv", "opensignals.txt"], "counts")
    files = sorted((data / "formats").iterdir())
    assert len(files) == 14
    for file in files:
        recording = read(file, fs=360 if file.name in without_rate else None)
        assert (recording.fs, recording.unit) == (360, units.get(file.name, "mV")), file.name
        assert len(recording.warnings) == (file.name in units), file.name
        signal = recording.signal
        if recording.unit == "counts":
            signal = (signal - signal[0]) / 200 + expected[0]
        assert_allclose(signal, expected, atol=0.002, err_msg=file.name)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        (["ECG"], "{1}"),
        ([], "{1:.3e}"),
        (["# fs = 360", "# ECG"], "  {1}  "),
        ([",ECG"], "{0},{1}"),
        ([",0"], "{0},{1}"),
        (['"ECG"'], '"{0}" {1}'),
        (["sep=;", "n;II;remark;"], "{0};{1};ok;"),
        (["id,i,ECG,label"], "p1,{0},{1},N"),
        (["time,1,2"], "{0},{1},0.5"),
        (["Sample number   Lead II (mV)"], "{0}   {1}"),
    ],
)
def test_layouts_without_times(table, ecg, header, form):
    recording = read(table(header, rows(form, range(3600), ecg)), fs=360)
    assert_allclose(recording.signal, ecg)


@pytest.mark.parametrize("header", [[], ["EKG"], ["EKG, mV"]])
def test_one_column_with_decimal_commas_is_not_two(table, ecg, header):
    lines = [f"{value:.3f}".replace(".", ",") for value in ecg]
    assert_allclose(read(table(header, lines), fs=360).signal, ecg)


def test_two_columns_of_counts_are_not_one(table, ecg):
    counts = np.rint(1024 + 200 * ecg).astype(int)
    assert_allclose(read(table(rows("{},{}", counts, counts + 1)), 1, fs=360).signal, counts + 1)


def test_a_lead_in_each_row(table, ecg):
    path = table(",".join(["I", *map(str, -ecg)]), ",".join(["II", *map(str, ecg)]))
    assert_allclose(read(path, lead="II", fs=360).signal, ecg)
    assert_allclose(read(table(" ".join(map(str, ecg))), fs=360).signal, ecg)


@pytest.mark.parametrize("empty", ["", '""', "NaN", "-"])
def test_an_empty_cell_of_a_single_column_does_not_shift_time(table, ecg, empty):
    lines, expected = rows("{}", ecg), ecg.copy()
    lines[5], expected[5] = empty, np.nan
    assert_allclose(read(table("ECG", lines, "", "End of file"), fs=360).signal, expected)


def test_double_spacing_and_repeated_headers_add_no_samples(table, ecg):
    assert_allclose(read(table(rows("{}\n", ecg)), fs=360).signal, ecg)
    lines = rows("{:.4f},{}", TIME, ecg)
    path = table("t,ECG", lines[:2000], ",", "t,ECG", lines[2000:], "Mean,0.1")
    assert_allclose(read(path).signal, ecg)


@pytest.mark.parametrize("row", [0, 1, 7, 3000])
@pytest.mark.parametrize("cell", ["#DIV/0!", "lead off"])
def test_a_cell_that_is_no_number_is_named_and_spares_other_leads(table, ecg, row, cell):
    lines = rows("{0:.4f},{1},{1}", TIME, ecg)
    lines[row] = f"{TIME[row]:.4f},{cell},{ecg[row]}"
    path = table("time_s,I,II", lines)
    with pytest.raises(InputError, match=rf"'I' has 1 cell .* row {row + 1} "):
        read(path)
    assert_allclose(read(path, lead="II").signal, ecg)


@pytest.mark.parametrize(
    ("header", "lines", "message"),
    [
        ("t,ECG", [f"{t:.3f},{t % 1:.3f}".replace(".", ",") for t in TIME], "semicolons"),
        ("", [f"{i * 7 % 50},5" for i in range(600)], "decimal comma"),
        ("ECG;x", ["998;1", "1.002;1", "1.010;1"] * 99, "thousands"),
        ("t,ECG", [*rows("{0},{0}", TIME), "10,1,2"], "row 3601 .* more numbers"),
        ("t,ECG", [*rows("{0},{0}", TIME), "10,1,2,3,4,5"], "line 3602 has more cells"),
        ("t,ECG", rows("{0},{0}", TIME[::-1]), "backwards"),
        ("t,ECG", rows("{0},{0}", np.tile(TIME, 2)), "backwards at row 3601"),
        ("time_s,ECG", rows("{0},{0}", 1000 * TIME), "0.36 Hz"),
        ("time_s,ECG", rows("{0} s,{0}", TIME), "not plain numbers"),
        ("time,ECG", rows("{0},{1}", range(3600), TIME), "does not state its sampling rate"),
        ("fs=500\ntime_s,ECG", rows("{0},{0}", TIME), "500 Hz, but its times give 360"),
        ("sample,ECG", rows("{0},{1}", range(0, 7200, 2), TIME), "does not state its sampling"),
        ("epoch,ECG", rows("{0},{1}", np.arange(3600) // 100, TIME), "does not state its sampling"),
        ("time_s", rows("{}", TIME), "no column of samples"),
        ("time_s,ECG", [], "no table of samples"),
    ],
)
def test_an_ambiguous_table_is_refused(table, header, lines, message):
    with pytest.raises(InputError, match=message):
        read(table(header, lines))


def test_thousands_marks_are_read_where_the_column_shows_its_decimal_mark(table):
    path = table("ECG;x", ["998,5;1", "1.007;1", "1.010,25;1"] * 99)
    assert read(path, fs=360).signal[:3].tolist() == [998.5, 1007, 1010.25]


def test_a_column_of_unreadable_times_costs_no_samples(table, ecg):
    path = table("phone time;time [s];ECG", rows("Monday noon;{:.4f};{}", TIME, ecg))
    assert_allclose(read(path).signal, ecg)


@pytest.mark.parametrize(
    ("header", "form"),
    [("t,ECG", "{0:.4f},{1}"), ("ECG", '"{1}"'), ("ECG", "{1}"), ("I,II", "{1},{1}")],
)
def test_a_lead_that_is_off_at_the_start(table, ecg, header, form):
    path = table(header, rows(form, TIME, [""] * 2000 + list(ecg[2000:])))
    assert_allclose(read(path, fs=360).signal, [*[np.nan] * 2000, *ecg[2000:]])


@pytest.mark.parametrize(
    ("header", "form", "lead"),
    [
        ("'sample interval','MLII'\n'0.00277778 sec','mV'", "{0},{2}", "MLII"),
        ("date time ecg", "2024-01-01 10:00:{1:06.3f} {2}", "ecg"),
        ("ChannelTitle=\tECG\nRange=\t10 mV", "{1:.5f}\t{2}", "ECG"),
        ("Interval=\t0.00277778 s\nECG", "{2}", "ECG"),
        ("# Sampling interval: 2.778 ms\nECG", "{2}", "ECG"),
        ("Zebulon Quux ECG", "{1:.4f},{2}", None),
        ("patient,t,value", "7,{1:.4f},{2}", "value"),
        ("time,I,II\nmV,V", "{1:.4f},\t{2},\t0", "I"),
        ("Time,ECG,a,b,c\nhh:mm:ss,mV,no_units,lux,dps", "10:00:{1:07.4f},{2},1,2,3", "ECG"),
        ("Время, с;ЭКГ, мВ", "{1:.4f};{2}", "ЭКГ"),
        ("Zebulon Quux", "{1:.4f} {2}", None),
    ],
)
def test_layouts_with_times(table, ecg, header, form, lead):
    recording = read(table(header, rows(form, range(3600), TIME, ecg)))
    assert (recording.fs, recording.lead) == (pytest.approx(360, abs=0.001), lead)
    assert_allclose(recording.signal, ecg)


def test_a_file_that_stops_inside_a_row_is_refused(table, ecg):
    path = table("time_s,I,II", rows("{0:.4f},{1:.3f},{1:.3f}", TIME, ecg))
    path.write_bytes(path.read_bytes()[:-11])
    with pytest.raises(InputError, match=r"t\.csv is cut off"):
        read(path)


def test_times_without_a_unit(table, ecg):
    assert read(table("time,ECG [mV]", rows("{:.3f},{}", TIME, ecg))).warnings == ()
    path = table("time,ECG [mV]", rows("{:.2f},{}", 1000 * TIME, ecg))
    assert "Read as ms, it gives 360 Hz" in read(path).warnings[0]
    assert read(path, fs=360).warnings == ()
    assert read(path, fs=250).fs == 250
    assert "250 Hz was used" in read(path, fs=250).warnings[0]


def test_a_stated_rate_gives_way_to_good_times_and_replaces_bad_ones(table, ecg):
    recording = read(table("time_s,ECG [mV]", rows("{:.3f},{}", TIME, ecg)), fs=500)
    assert recording.fs == 360
    assert "fs = 500 contradicts" in recording.warnings[0]
    recording = read(table("time_s,ECG [mV]", rows("{:.3f},{}", TIME % 4, ecg)), fs=360)
    assert "consecutive samples" in recording.warnings[0]
    assert_allclose(recording.signal, ecg)


def test_an_apple_watch_export_in_german(table, ecg):
    head = ["Name,Zebulon Quux", "Geburtstag,17.05.1931", 'Gerät,"Watch6,2"']
    head += ['Messrate,"512,414 Hertz"', "", "Ableitung,Ableitung I", "Einheit,µV", ""]
    recording = read(table(head, [f"{1000 * x:.3f}".replace(".", ",") for x in ecg]))
    assert (recording.fs, recording.lead, recording.warnings) == (512.414, "Ableitung I", ())
    assert_allclose(recording.signal, ecg)


@pytest.mark.parametrize("line", ["Zebulon Quux", "Nom,Quux", "Name: Quux", "Patient;Quux"])
def test_a_name_above_a_single_column_is_not_taken_for_the_lead(table, ecg, line):
    assert read(table(line, rows("{}", ecg)), fs=360).lead is None


def test_samples_that_opensignals_lost_are_gaps(table, ecg):
    device = {
        "column": ["nSeq", "I1", "A1", "A2"], "label": ["A1", "A2"], "sensor": ["EDA", "ECG"],
        "resolution": [4, 1, 10, 10], "sampling rate": 1000, "device": "bitalino",
    }  # fmt: skip
    expected = np.rint(512 + 100 * ecg)
    lines = rows("{}\t0\t7\t{:.0f}\t", np.arange(3600) % 16, expected)
    del lines[30:35]
    expected[30:35] = np.nan
    head = ["# OpenSignals Text File Format", "# " + json.dumps({"a": device}), "# EndOfHeader"]
    recording = read(table(head, lines))
    assert (recording.fs, recording.unit) == (1000, "counts")
    assert_allclose(recording.signal, expected)


def test_a_workbook_with_a_cover_sheet_and_times_of_day(tmp_path, ecg):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet()
    for row in [["Resting ECG"], [], ["Time", "ECG"], [None, "µV"]]:
        sheet.append(row)
    expected = ecg[:900].copy()
    expected[9] = np.nan
    for seconds, value in zip(TIME, 1000 * expected, strict=False):
        sheet.append([clock(seconds, "2024-01-01 09:00").time(), None if pd.isna(value) else value])
    book.save(tmp_path / "a.xlsx")
    recording = read(tmp_path / "a.xlsx")
    assert (recording.fs, recording.warnings) == (360, ())
    assert_allclose(recording.signal, expected)


def test_lab_exports_give_their_known_readings(data):
    answers = json.loads((data / "exports" / "answers.json").read_text("utf-8"))
    names = [name for name in answers if name.endswith((".txt", ".csv", ".gz", ".mat", ".set"))]
    assert len(names) == 14
    for name, answer in ((name, answers[name]) for name in names):
        recording = read(data / "exports" / name, **answer["give"])
        found = recording.fs, recording.unit, len(recording.signal)
        assert found == (answer["fs"], answer["unit"], answer["n_samples"]), name
        assert_allclose(recording.signal[:4], answer["first_samples"], atol=0.0025, err_msg=name)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("I,II", "{0:.4f},{2},{1}"),
        ("I;II;", "{0:.4f};{2};{1}"),
        ("Resp,II\nV,mV", "{0:.4f},{2},{1}"),
        ("Resp\tII", "2024-01-01\t10:00:{0:07.4f}\t{2}\t{1}"),
        ("Resp  II", "{0:.4f} {2} {1}"),
        ("II", "{0:.4f},{1}"),
        ("Time,I,II", "{2},{1}"),
        ("Channels:,I,II", "{2},{1}"),
        ("time,II,hr,rr,marker", "{0:.4f},{1}"),
        ("time,II,III", "{0:.4f},{1},"),
        ("time,II,", "{0:.4f},{1},{2}"),
        ("time,II", "{0:.4f},{1},resting"),
        ("time,II", "{0:.4f},{1},0"),
        ("time,II,Button", "{0:.4f},{1}"),
        ("Time,II", "2024-01-01,10:00:{0:07.4f},{1}"),
    ],
)
def test_titles_that_differ_in_number_from_the_columns_are_settled(table, ecg, header, form):
    path = table(header, rows(form, TIME, ecg, -ecg))
    assert_allclose(read(path, lead="II", fs=360).signal, ecg)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("I,II", "{1},{1},{1}"),
        ("I,II,III", "{1},{1}"),
        ("I,II,III,", "{1},{1},"),
        ("time,I,II", "{0:.4f},{1}"),
        ("time,ECG", "{0:.4f},{1},{1}"),
        ("sample,ECG", "{0:.4f},{1},{1}"),
        ("#time,ECG,Resp", "{0:.4f},{1}"),
        ("time I II", "{0:.4f} {1}"),
    ],
)
def test_titles_that_nothing_settles_are_refused(table, tmp_path, ecg, header, form):
    path = table(header, rows(form, TIME, ecg))
    with pytest.raises(InputError, match="which lead is which"):
        read(path, fs=360)
    np.save(tmp_path / "a.npy", ecg)
    assert path in find_records(tmp_path)


@pytest.mark.parametrize("line", ["Name,Quux,Zebulon", "Nom;Quux;Zebulon", "Zebulon,Quux"])
def test_a_name_above_several_columns_names_none(table, opened, ecg, line):
    separator = ";" if ";" in line else ","
    source = opened(table(line, rows(separator.join(["{0}"] * 3), ecg)), fs=360)
    assert [lead.name for lead in source.info.leads] == [None] * 3


@pytest.mark.parametrize("form", ["{1}", "{0:.4f},{1}"])
@pytest.mark.parametrize(
    "line", ["MRN,7741906", "PatientID,7741906", "ID,QX77", "Subject:,Z Quux", "last_name,Quux"]
)
def test_a_patients_number_or_name_is_no_title(table, ecg, line, form):
    recording = read(table(line, rows(form, TIME, ecg)), fs=360)
    assert recording.lead is None
    assert_allclose(recording.signal, ecg)


@pytest.mark.parametrize("title", ["Value", "ECG", "Ch1", "Resp"])
def test_a_column_id_may_have_a_neighbour(table, ecg, title):
    assert read(table(f"ID,{title}", rows("{},{}", range(3600), ecg)), title, fs=360).lead == title


@pytest.mark.parametrize(("every", "first"), [(2, 0), (2, 1), (5, 13)])
@pytest.mark.parametrize("stated", ["time_s", "header", "fs"])
def test_a_lead_in_every_nth_row_has_its_own_rate(table, ecg, every, first, stated):
    cells, expected = [""] * (first + 700 * every), ecg[:700].copy()
    expected[300:320] = np.nan
    cells[first::every] = [f"{value}".replace("nan", "") for value in expected]
    header, form = {
        "time_s": ("time_s,ABP,ECG [mV]", "{0:.3f},90,{1}"),
        "header": ("fs = 1000\nABP,ECG [mV]", "90,{1}"),
        "fs": ("ABP,ECG [mV]", "90,{1}"),
    }[stated]
    path = table(header, rows(form, np.arange(len(cells)) / 1000, cells))
    recording = read(path, fs=1000 if stated == "fs" else None)
    assert recording.fs == 1000 / every
    assert_allclose(recording.signal, [*[np.nan] * (first // every), *expected])
    assert any("rate of the table's rows" in text for text in recording.warnings) == (
        stated == "fs"
    )


def test_leads_of_two_rates_in_one_table(table, ecg):
    resp = {round(t, 5): f"{t:.5f},{np.sin(t):.3f}," for t in np.arange(1000) / 100}
    merged = resp | {round(t, 5): f"{t:.5f},,{x}" for t, x in zip(TIME, ecg, strict=True)}
    recording = read(table("time_s,Resp,ECG [mV]", [merged[t] for t in sorted(merged)]))
    assert (recording.fs, recording.warnings) == (360, ())
    assert_allclose(recording.signal, ecg)

    lines = rows("{:.3f},{},{:.5f},{}", np.arange(3600) / 100, -ecg, TIME, ecg)
    assert read(table("time_s,Resp,time_s,ECG", lines)).fs == 360


def test_values_missing_here_and_there_keep_the_rate(table, ecg):
    expected = np.where(np.random.default_rng(0).random(3600) < 0.3, np.nan, ecg)
    recording = read(table("time_s,ECG", rows("{:.4f},{}", TIME, expected)))
    assert recording.fs == 360
    assert_allclose(recording.signal, expected)


def test_biosppy_labels(table, ecg):
    head = ["# Simple Text Format", "# Sampling Rate (Hz):= 360.00", "# Date:= 1931-05-17"]
    head += ["# Labels:= EDA\tECG", "# Units:= mV", "# Data Type:= float64"]
    recording = read(table(head, rows("{}\t{}", -ecg, ecg)))
    assert (recording.fs, recording.lead, recording.unit) == (360, "ECG", "mV")
    assert_allclose(recording.signal, ecg)


SHIMMER = [
    ("Timestamp", "UNCAL", "Ticks", "{1:.0f}"),
    ("TimestampSync_Unix", "CAL", "ms", "{0:.3f}"),
    ("Accel_LN_X", "CAL", "m/(s^2)", "9.81"),
    ("Battery", "CAL", "mV", "3700"),
    ("Mag_X", "CAL", "local_flux", "0.3"),
    ("ECG_EMG_Status1", "CAL", "no_units", "128"),
    ("ECG_LL-RA_24BIT", "UNCAL", "no_units", "{1:.0f}"),
    ("ECG_LL-RA_24BIT", "CAL", "mV", "{2}"),
]


@pytest.mark.parametrize("separator", ",\t")
@pytest.mark.parametrize(("device", "in_rows"), [("B64E", False), ("ECG", False), ("", True)])
def test_shimmer_gives_its_calibrated_lead(table, ecg, separator, device, in_rows):
    names, forms, units, cells = zip(*SHIMMER, strict=True)
    head = [[f"Shimmer_{device}_{name}_{form}" for name, form, *_ in SHIMMER], units]
    if in_rows:
        head = [["Quux"] * len(names), names, forms, units]
    *lines, form = (separator.join([*row, ""]) for row in [*head, cells])
    body = rows(form, 1.6e12 + 1000 * TIME, 9000 * ecg, ecg)
    recording = read(table(f'"sep={separator}"', lines, body))
    assert (recording.fs, recording.unit, recording.warnings) == (360, "mV", ())
    assert_allclose(recording.signal, ecg)


def test_gzip(table, tmp_path, ecg):
    packed = gzip.compress(table("t;ECG [µV]", rows("{:.4f};{}", TIME, ecg)).read_bytes())
    (tmp_path / "t.csv").unlink()
    files = {"a.csv.gz": packed, "b.csv.gz": packed[:-99], "c.gz": gzip.compress(b"<?xml?>\n1\n2")}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    assert_allclose(read(tmp_path / "a.csv.gz").signal, ecg / 1000)
    assert [path.name for path in find_records(tmp_path)] == ["a.csv.gz", "b.csv.gz"]
    for name, message in [("b.csv.gz", "cut off"), ("c.gz", "no text table")]:
        with pytest.raises(InputError, match=message):
            read(tmp_path / name)


def test_bids_sidecars_are_inherited_and_checked(tmp_path, opened, ecg):
    folder = tmp_path / "sub-01" / "beh"
    folder.mkdir(parents=True)
    path, own = (folder / f"sub-01_task-rest_physio.{end}" for end in ("tsv.gz", "json"))
    lines = ["n/a\tn/a", *rows("{}\t{}", -ecg[1:], 1000 * ecg[1:])]
    path.write_bytes(gzip.compress("\n".join(lines).encode()))
    general = {"SamplingFrequency": 100, "Columns": ["cardiac", "ecg"], "ecg": {"Units": "uV"}}
    sidecars = {
        tmp_path / "dataset_description.json": {},
        tmp_path / "task-rest_physio.json": general,
        tmp_path / "task-running_physio.json": {"Columns": ["ecg", "cardiac"]},
        own: {"SamplingFrequency": 360, "cardiac": "finger clip"},
    }
    for file, fields in sidecars.items():
        file.write_text(json.dumps(fields), "utf-8")
    recording = read(path)
    assert (recording.fs, recording.lead) == (360, "ecg")
    assert_allclose(recording.signal, [np.nan, *ecg[1:]])
    assert set(opened(path).files()) == {path, own, tmp_path / "task-rest_physio.json"}
    assert find_records(tmp_path) == [path]
    for content, message in [('{"Columns": ["ecg"]}', "1 title for 2"), ("{", "must be JSON")]:
        own.write_text(content, "utf-8")
        with pytest.raises(InputError, match=message):
            read(path)


@pytest.mark.parametrize(
    ("encoding", "titles"),
    [
        ("cp1251", "Время, мс;Датчик;ЭКГ, мкВ"),
        ("gbk", "时间（毫秒）;传感器;心电（微伏）"),
        ("cp932", "時間[ms];センサー;心電図[μV]"),
        ("cp949", "시간(ms);센서;ECG 신호(μV)"),
    ],
)
def test_titles_in_the_code_pages_of_windows(table, ecg, encoding, titles):
    body = rows("{:.3f};{:.3f};{:.0f}", 1000 * TIME, np.sin(TIME), 1000 * ecg)
    recording = read(table(titles, body, encoding=encoding))
    assert (recording.fs, recording.unit, recording.warnings) == (360, "mV", ())
    assert_allclose(recording.signal, ecg)


def test_withings_has_a_recording_in_each_row(table, ecg, opened):
    titles = "date,type,frequency,duration,wearposition,signal,doctor_name"
    lists = [",".join(rows("{:.0f}", sign * 1000 * ecg)) for sign in (1, -1)]
    first, second = rows('2020-01-01T10:00:00+01:00,ECG,360,10,1,"{}",', lists)
    recording = read(table(titles, first))
    assert (recording.fs, recording.unit, recording.warnings) == (360, "mV", ())
    assert_allclose(read(table(titles, first, second), "recording 2").signal, -ecg)
    assert [lead.is_ecg for lead in opened(table(titles, first, second)).info.leads] == [
        True,
        False,
    ]
    for lines, message in [
        ((titles, first, second), r"each of its 2 rows.*recording 2 \(1\)"),
        ((titles,), "holds no samples"),
        ((titles, first.replace(",10,1,", ",30,1,")), "cut off at 10 s"),
        ((titles.replace("wearposition", "x"), first), "a recording in each row"),
    ]:
        with pytest.raises(InputError, match=message):
            read(table(*lines))


def test_a_column_wearposition_alone_makes_no_withings_export(table, ecg):
    body = rows("{:.3f},1", ecg)
    assert_allclose(read(table("ECG (mV),WearPosition", body), fs=360).signal, ecg, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "lead", "expected"),
    [
        ("lsl-chunk-jitter.csv", None, ("ECG", 130, "counts", 11_700)),
        ("windows-ru.csv", None, ("ЭКГ", 250, "mV", 10_000)),
        ("withings-signal.csv", 1, ("recording 2", 300, "mV", 9000)),
        ("dicom-padding-zero.dcm", None, ("II", 500, "mV", 5000)),
        ("scp-from-0.scp", None, ("II", 500, "mV", 5000)),
        ("cardiosoft.xml", None, ("I", 500, "mV", 5000)),
    ],
)
def test_reported_files_give_their_known_readings(data, name, lead, expected):
    if not name.endswith(".csv"):
        pytest.importorskip("ecgdatakit")
    own = read(data / "reports" / name, lead)
    assert (own.lead, own.fs, own.unit, len(own.signal)) == expected
    assert np.isfinite(own.signal).all()
    assert "amplitude" not in [warning.kind for warning in own.warnings]
