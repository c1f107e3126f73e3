import struct
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from ecgspca import InputError
from ecgspca.io import find_records, read

TIME = np.arange(3600) / 360


@pytest.mark.parametrize(
    ("variables", "lead", "unit"),
    [
        (lambda x: {"ecg": x, "Fs": 360}, "ecg", "a.u."),
        (lambda x: {"resp": -x, "t": TIME, "ECG_uV": 1000 * x}, "ECG", "mV"),
        (lambda x: {"s": {"ecg": x[:, None], "srate": 360, "unit": "mV"}}, "s.ecg", "mV"),
        (lambda x: {"ecg": x, "eeg": np.tile(x, 3), "sampling_rate": 360}, "ecg", "a.u."),
        (
            lambda x: {
                "data": np.column_stack([-x, x / 1000]),
                "labels": ["RSP", "ECG100C"],
                "units": ["mV", "Volts"],
                "isi": 1000 / 360,
                "isi_units": "ms",
            },
            "ECG100C",
            "mV",
        ),
    ],
)
def test_matlab_variables_give_signal_rate_and_unit(tmp_path, ecg, variables, lead, unit):
    savemat(tmp_path / "a.mat", variables(ecg), do_compression=True)
    recording = read(tmp_path / "a.mat")
    assert (recording.fs, recording.lead, recording.unit) == (360, lead, unit)
    assert_allclose(recording.signal, ecg)


def test_matlab_version_4(tmp_path, ecg):
    savemat(tmp_path / "a.mat", {"val": ecg[None], "fs": 360.0}, format="4")
    assert_array_equal(read(tmp_path / "a.mat").signal, ecg)


def test_two_rates_need_a_choice(tmp_path, ecg):
    savemat(tmp_path / "a.mat", {"ecg": ecg, "fs": 360, "other": {"fs": 25}})
    with pytest.raises(InputError, match=r"several sampling rates \(25, 360\)"):
        read(tmp_path / "a.mat")
    assert read(tmp_path / "a.mat", fs=360).fs == 360


def test_matlab_7_3_without_its_library_is_refused_with_the_ways_out(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    (tmp_path / "a.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(500))
    with pytest.raises(InputError, match=r"-v7.*pip install .*\[formats\]"):
        read(tmp_path / "a.mat")


def cell(*members):
    array = np.empty(len(members), dtype=object)
    for index, member in enumerate(members):
        array[index] = member
    return array


def structs(**fields):
    rows = list(zip(*fields.values(), strict=True))
    return np.array(rows, dtype=[(name, object) for name in fields])


def save_hdf5(path, variables):
    """Write the layout of MATLAB's version 7.3."""
    h5py = pytest.importorskip("h5py")

    def references(group, name, members):
        pool = group.file.require_group("#refs#")
        links = [[put(pool, f"r{len(pool)}", member).ref] for member in members]
        return group.create_dataset(name, data=np.array(links, dtype=h5py.ref_dtype))

    def put(group, name, value):
        array = np.asarray(value)
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, member in value.items():
                put(node, field, member)
        elif array.dtype.names:
            node, kind = group.create_group(name), "struct"
            for field in array.dtype.names:
                references(node, field, array[field])
        elif array.dtype.kind == "O":
            node, kind = references(group, name, array), "cell"
        elif array.dtype.kind == "U":
            width = max(map(len, array.ravel()))
            codes = [list(map(ord, text.ljust(width))) for text in array.ravel()]
            node, kind = group.create_dataset(name, data=np.array(codes, "u2").T), "char"
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(array).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.fixture(params=[savemat, save_hdf5], ids=["v5", "v7.3"])
def mat(request, tmp_path):
    def write(name="a.mat", /, **variables):
        request.param(tmp_path / name, variables)
        return tmp_path / name

    return write


LAYOUTS = {
    "ecg-kit": lambda x: {
        "signal": np.rint(np.column_stack([-x, 1000 * x + 40])).astype("i2"),
        "header": {
            "freq": 360, "desc": ["PPG", "II"], "units": ["NU", "mV"], "nsig": 2,
            "gain": [1, 1000], "adczero": [0, 40], "recname": "Zebulon Quux",
        },
    },
    "FieldTrip": lambda x: {
        "data": {
            "trial": cell(np.array([-x, x])), "time": cell(TIME), "label": cell("Cz", "II"),
            "fsample": 360, "hdr": {"units": "mV"},
        },
    },
    "a struct for each signal": lambda x: {
        "resp": {"data": np.tile(-x, 2), "fs": 720, "unit": "V"},
        "II": {"data": x, "fs": 360, "unit": "mV"},
    },
    "a rate for each signal": lambda x: {
        "resp": x[::4], "fs_resp": 90, "II": x, "fs_II": 360, "unit": "mV",
    },
    "an array of structs": lambda x: {
        "channels": structs(
            name=["RSP", "II"], data=[x[::2], x], samples_per_second=[180, 360], units=["V", "mV"]
        ),
    },
    "Spike2": lambda x: {
        "f_Ch1": {"title": "Resp", "interval": 0.01, "units": "V", "length": 900, "values": x[::4]},
        "f_Ch2": {"title": "II", "interval": 1 / 360, "units": "mV", "length": 3600, "values": x},
    },
    "a struct named like a unit": lambda x: {
        "s": {"data": np.array([-x, x]), "fs": 360, "names": cell("Belt", "II"), "unit": "mV"},
    },
    "importdata": lambda x: {
        "data": np.array([-x, x]), "colheaders": cell("Resp", "II"), "fs": 360, "unit": "mV",
    },
    "untitled times": lambda x: {
        "data": np.column_stack([TIME, -x, x]), "labels": ["EDA", "II"], "units": ["uS", "mV"],
    },
    "beside what is no signal": lambda x: {
        "x": x, "label": "II", "fs": 360, "unit": "mV", "locs": np.arange(1, 3600, 3),
        "good": np.vstack([x > 0, x < 0]).astype("u1"), "b": np.array([x[:99], x[:99], x[:99]]),
    },
}  # fmt: skip


@pytest.mark.parametrize("layout", LAYOUTS)
def test_rate_names_and_units_are_found_in_structs(mat, ecg, layout):
    recording = read(mat(**LAYOUTS[layout](ecg)))
    assert (recording.fs, recording.unit, recording.warnings) == (360, "mV", ())
    assert recording.lead.startswith("II")
    assert_allclose(recording.signal, ecg, atol=1e-9)


@pytest.mark.parametrize(
    ("variables", "lead"),
    [
        (lambda x: {"a": -x, "b": x}, "b"),
        (lambda x: {"a": np.tile(-x, 2), "b": x}, "b"),
        (lambda x: {"ecg_rest": -x, "ecg_run": x}, "ecg_run"),
        (lambda x: {"ecg1": np.tile(-x, 2), "ecg2": x}, "ecg2"),
        (lambda x: {"before": {"ecg": -x}, "after": {"ecg": x}}, "after.ecg"),
        (lambda x: {"trials": cell(-x, x)}, "trials(2)"),
        (lambda x: {"data": np.array([-x, x]), "labels": ["I", "II", "III"]}, "data[1]"),
        (lambda x: {"data": x, "titles": ["Lead I", "Lead II"]}, "data"),
        (lambda x: {"data": x, "titles": ["Channel 1", "Channel 2"]}, "data"),
    ],
)
def test_among_several_candidates_none_is_guessed(mat, ecg, variables, lead):
    path = mat(**variables(ecg), fs=360)
    with pytest.raises(InputError, match=r"(may be the ECG|which lead is which)\. In lead, give"):
        read(path)
    assert_allclose(read(path, lead=lead).signal, ecg)


@pytest.mark.parametrize("names", [("I", "II"), ("ecg1", "ecg2"), ("ECG_I", "ECG_V5")])
def test_leads_in_variables_of_their_own_are_one_recording(mat, ecg, names):
    recording = read(mat(**dict(zip(names, (ecg, -ecg), strict=True)), fs=360))
    assert recording.lead == names[0]
    assert_allclose(recording.signal, ecg)


@pytest.mark.parametrize("other", ["ecg_filtered", "clean_ECG", "a", "resp"])
def test_the_ecg_is_chosen_and_indices_follow_the_file(tmp_path, ecg, other):
    savemat(tmp_path / "a.mat", {"beat": ecg[:300], other: -ecg, "ecg": ecg, "fs": 360})
    leads = [read(tmp_path / "a.mat", lead).lead for lead in (None, 0, 1, 2)]
    assert leads == ["ecg", other, "ecg", "beat"]


def test_an_ecg_beside_a_data_set_of_eeglab_is_read(mat, ecg):
    eeg = {"data": np.array([-ecg, -ecg]), "srate": 360, "nbchan": 2}
    assert_allclose(read(mat(EEG=eeg, ecg=ecg), fs=360).signal, ecg)


@pytest.mark.parametrize(
    "about",
    [
        {"name": "Quux"},
        {"title": "ECG of Quux"},
        {"label": "Zebulon Quux"},
        {"patient": {"name": "Quux ECG"}},
    ],
)
def test_a_persons_name_does_not_name_the_lead(mat, ecg, about):
    assert "Quux" not in repr(read(mat(data=ecg, fs=360, **about)))


def with_objects(path, variables):
    """Save a file as MATLAB does when a string and a table are among its variables."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(mx_class, *parts):
        return element(14, element(6, struct.pack("<II", mx_class, 0)) + b"".join(parts))

    def unnamed(mx_class, kind, values):
        shape = element(5, struct.pack("<ii", 1, len(values)))
        return matrix(mx_class, shape, element(1, b""), element(kind, values.tobytes()))

    savemat(path, variables)
    reference = unnamed(13, 6, np.array([0xDD000000, 2, 1, 1, 1, 1], "<u4"))
    with path.open("ab") as file:
        for texts in [(b"who", b"MCOS", b"string"), (b"T", b"MCOS", b"table")]:
            file.write(matrix(17, *(element(1, text) for text in texts), reference))
        file.write(unnamed(9, 2, np.random.default_rng(0).integers(0, 256, 9000, dtype="u1")))
    return path


def test_strings_and_tables_are_passed_over_and_never_taken_for_the_ecg(tmp_path, ecg):
    path, more = tmp_path / "a.mat", {"fs": 360, "unit": "mV"}
    recording = read(with_objects(path, {"ecg": ecg, **more}))
    assert_array_equal(recording.signal, ecg)
    assert recording.warnings == ()
    recording = read(with_objects(path, {"x": ecg, **more}))
    assert_array_equal(recording.signal, ecg)
    assert [warning.kind for warning in recording.warnings] == ["unread variables"]
    with pytest.raises(InputError, match="table2array"):
        read(with_objects(path, more))


def labchart(blocks, titles, **more):
    """Lay out blocks, each a list of (samples, rate) or None for each channel, as LabChart does."""
    first = np.full((len(titles), len(blocks)), -1.0)
    last, rates, data = first.copy(), 0 * first, []
    for column, block in enumerate(blocks):
        for row, (values, fs) in ((row, own) for row, own in enumerate(block) if own):
            first[row, column], rates[row, column] = len(data) + 1, fs
            data.extend(values)
            last[row, column] = len(data)
    described = {"datastart": first, "dataend": last, "samplerate": rates, "titles": titles}
    described |= {"unittext": "V", "unittextmap": np.sign(first), "comtext": "Zebulon Quux"}
    return {"data": np.array(data), **described, **more}


def test_labchart_channels_have_their_own_rates_and_blocks(mat, ecg):
    volts = ecg / 1000
    blocks = [
        [(volts[:500], 90), None, (volts[:2000], 360)],
        [None, (-volts[2000:], 360), (volts[2000:], 360)],
    ]
    days = 737791.5 + np.array([0, 2720 / 360 / 86400])
    path = mat(**labchart(blocks, ["Resp", "Lead I", "Lead II"], blocktimes=days))
    recording = read(path, lead="II")
    assert_allclose(recording.signal, [*ecg[:2000], *[np.nan] * 720, *ecg[2000:]])
    assert [warning.kind for warning in recording.warnings] == ["blocks"]
    assert_allclose(read(path, lead="I").signal, [*[np.nan] * 2720, *-ecg[2000:]])
    assert read(path, lead="Resp").fs == 90


def test_labchart_comments_are_markers_timed_from_their_block(mat, ecg, opened):
    blocks = [[(ecg[:1800] / 1000, 360)], [(ecg[1800:] / 1000, 360)]]
    comments = {"com": [[-1, 1, 720, 1, 1], [1, 2, 1440, 1, 2]], "comtext": ["rest", "tilt"]}
    path = mat(**labchart(blocks, ["ECG"], tickrate=[720, 720], **comments))
    assert [(event.name, event.onset) for event in opened(path).events] == [
        ("rest", 1),
        ("tilt", 7),
    ]


def test_labchart_saved_again_in_a_struct(mat, ecg):
    export = labchart([[(-ecg / 1000, 360), (ecg / 1000, 360)]], ["Channel 1", "Channel 2"])
    assert_allclose(read(mat(rest=export), lead=1).signal, ecg)
    with pytest.raises(InputError, match="2 recordings"):
        read(mat(rest=export, run=export))


def test_labchart_in_16_bits_and_in_its_simple_format(mat, ecg):
    counts = np.rint(1000 * ecg - 7).astype("i2")
    variables = labchart([[(counts, 360)]], ["ECG"], scaleoffset=7, scaleunits=1e-6)
    assert_allclose(read(mat(**variables)).signal, ecg, atol=1e-9)
    with pytest.raises(InputError, match="do not fit its samples"):
        read(mat(**variables | {"data": counts[:-5]}))
    simple = {"data": np.array([-ecg, ecg / 1000]), "titles": ["BP", "ECG"], "ticktimes": TIME}
    simple["units"] = ["mmHg", "V"]
    recording = read(mat(**{f"{key}_block1": value for key, value in simple.items()}))
    assert (recording.fs, recording.lead) == (360, "ECG")
    assert_allclose(recording.signal, ecg)


def test_eeglab_data_sets(mat, tmp_path, ecg):
    data = np.array([-ecg, 1000 * ecg], "f4")
    channels = structs(labels=["EXG1", "EXG2"], type=["EEG", "ECG"])
    eeg = {"data": data, "srate": 360, "nbchan": 2, "pnts": 3600, "trials": 1, "chanlocs": channels}
    eeg |= {"times": 1000 * TIME, "icaact": -data}
    recording = read(mat("a.set", EEG=eeg))
    assert (recording.fs, recording.lead, recording.warnings) == (360, "EXG2", ())
    assert_allclose(recording.signal, ecg, atol=1e-6)

    events = structs(type=["boundary", "go"], latency=[9.5, 70])
    path = mat("a.set", **eeg | {"data": "Zebulon Quux.fdt", "event": events})
    with pytest.raises(InputError, match=r"samples in a\.fdt, which is missing"):
        read(path)
    data.T.tofile(tmp_path / "a.fdt")
    recording = read(tmp_path / "a.fdt", start=2)
    assert_allclose(recording.signal, ecg[720:], atol=1e-6)
    assert "1 boundary event" in recording.warnings[0]
    assert find_records(tmp_path) == [path]
    with pytest.raises(InputError, match="epochs"):
        read(mat("b.set", EEG=eeg | {"trials": 4}))


def test_physionets_export_is_read_by_its_info_file(tmp_path, ecg):
    counts, expected = np.rint([5 * ecg, 1000 * ecg + 1024]).astype("i2"), ecg.copy()
    counts[1, 9], expected[9] = -32768, np.nan
    savemat(tmp_path / "am.mat", {"val": counts}, format="4")
    lines = [
        "Source: record x/a  Start: [10:00:00.000 17/05/1931]",
        "val has 2 rows (signals) and 3600 columns (samples/signal)",
        "Duration:     0:10",
        "Sampling frequency: 360 Hz  Sampling interval: 0.002777777778 sec",
        "Row\tSignal\tGain\tBase\tUnits",
        "1\tABP\t12.84\t-1605\tmmHg",
        "2\tECG lead 2\t1000\t1024\tmV",
        "",
        "To convert from raw units to the physical units shown",
    ]
    (tmp_path / "am.info").write_text("\r\n".join(lines), "ascii")
    recording = read(tmp_path / "am.mat")
    assert (recording.fs, recording.lead, recording.unit) == (360, "ECG lead 2", "mV")
    assert_allclose(recording.signal, expected)
    (tmp_path / "am.info").write_text("\n".join(lines[:6]), "ascii")
    with pytest.raises(InputError, match="1 title for 2 columns"):
        read(tmp_path / "am.mat")


def test_version_7_3_keeps_its_alphabetical_indices_and_says_so(tmp_path, ecg):
    variables = {"V5": -ecg, "II": ecg, "fs": 360.0}
    savemat(tmp_path / "7.mat", variables)
    save_hdf5(tmp_path / "73.mat", variables)
    old, new = (read(tmp_path / name, 0) for name in ("7.mat", "73.mat"))
    assert (old.lead, old.notes, new.lead) == ("V5", (), "II")
    assert "alphabetical order" in new.notes[0]
