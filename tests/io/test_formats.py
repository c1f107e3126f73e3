import datetime
import gzip

import edfio
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import ecgspca
from ecgspca import InputError
from ecgspca.io import find_records, formats, read, record_path
from ecgspca.io.contents import Channel, Contents, in_memory


@pytest.fixture
def folder(tmp_path, ecg, write_record):
    """One short recording in each format."""
    folder, signal = tmp_path / "all", ecg[:720]
    write_record(folder, "r", {"II": signal})
    edfio.Edf([edfio.EdfSignal(signal, 360, label="ECG")]).write(folder / "e.edf")
    savemat(folder / "m.mat", {"ecg": signal})
    np.save(folder / "n.npy", signal)
    np.savez(folder / "z.npz", ecg=signal)
    table = pd.DataFrame({"time_s": np.arange(720) / 360, "ECG": signal})
    table.to_csv(folder / "t.csv", index=False)
    table.to_excel(folder / "x.xlsx", index=False)
    return folder


@pytest.mark.parametrize("name", ["r.hea", "r.dat", "e.edf", "m.mat", "n.npy", "z.npz", "x.xlsx"])
def test_an_empty_cut_off_or_wrong_file_is_refused_by_name(folder, name):
    path = folder / name
    whole = path.read_bytes()
    assert len(read(path, fs=360).signal) == 720
    noise = np.random.default_rng(0).bytes(999)
    for content in [b"", whole[:7], whole[: len(whole) // 4], b"Dear colleague,\n", noise]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=name):
            read(path, fs=360)


@pytest.mark.parametrize("name", ["r.hea", "e.edf", "n.npy", "t.csv"])
def test_a_damaged_start_is_read_or_refused_and_never_crashes(folder, name):
    path, rng = folder / name, np.random.default_rng(0)
    whole, refusals = np.frombuffer(path.read_bytes(), np.uint8), 0
    for _ in range(30):
        damaged = whole.copy()
        damaged[rng.integers(0, min(len(whole), 520), 4)] = rng.choice(list(b'09-e.," \n\0x'), 4)
        path.write_bytes(damaged.tobytes())
        try:
            read(path, fs=360)
        except InputError:
            refusals += 1
    assert refusals


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.edf.gz", gzip.compress(bytes(99), mtime=0), "Unpack it"),
        ("a.pdf", b"%PDF-1.7", "picture or a PDF"),
        ("a.xml", b"<?xml version='1.0'?>", "XML"),
        ("a.xls", b"\xd0\xcf\x11\xe0" + bytes(99), r"Save it as \.xlsx"),
        ("a.dat", bytes(range(256)), r"a\.hea is missing"),
        ("r.atr", bytes(range(256)), "annotations = atr"),
    ],
)
def test_a_file_of_another_kind_gets_its_own_advice(folder, name, content, message):
    (folder / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(folder / name)


def test_what_is_no_file(folder):
    for source, message in [
        (folder / "e.efd", "Did you mean 'e.edf'"),
        (folder, "is a folder"),
        (folder / ("x" * 5000), "x" * 99),
        ("", "cannot be read as a recording"),
        ("https://example.invalid/100", "physionet:mitdb/100"),
        (None, "NoneType"),
    ]:
        with pytest.raises(InputError, match=message):
            read(source)


def test_a_table_beside_a_header_of_its_name_is_still_a_table(folder, opened):
    (folder / "t.csv").rename(folder / "r.csv")
    assert opened(folder / "r.csv").info.format == "text table"


def test_a_folder_lists_each_recording_once(folder, write_record, ecg):
    for name in ("s10", "s2", "part"):
        write_record(folder, name, {"II": ecg})
    (folder / "multi.hea").write_text("multi/1 1 360\npart 3600\n", "ascii")
    for name in ("r.atr", "README.txt", "patients.csv", "._r.hea", "~$x.xlsx"):
        (folder / name).write_text("id,age\n1,61\n2,70\n", "ascii")
    expected = "e.edf m.mat multi.hea n.npy r.hea s2.hea s10.hea t.csv x.xlsx z.npz"
    assert [path.name for path in find_records(folder)] == expected.split()
    assert find_records(folder.parent) == find_records(folder)


def test_one_entry_makes_a_format_open_and_be_found(tmp_path, monkeypatch, opened, ecg):
    def open_toy(path, fs):
        samples = np.load(path.with_suffix(".npy"))
        return Contents("Toy", [Channel("II", 360, "mV", len(samples), in_memory(samples))])

    def parts(path):
        return [f"{path.stem}.npy"]

    toy = formats.Format("Toy", (".toy",), lambda _, start: start == b"TOY", open_toy, parts)
    monkeypatch.setattr(formats, "FORMATS", (toy, *formats.FORMATS))
    (tmp_path / "a.toy").write_bytes(b"TOY")
    np.save(tmp_path / "a.npy", ecg)
    assert find_records(tmp_path) == [tmp_path / "a.toy"]
    source = opened(tmp_path / "a.toy")
    assert (source.info.format, source.info.duration) == ("Toy", 10)
    assert [file.name for file in source.files()] == ["a.toy", "a.npy"]


def test_a_record_has_one_path_whichever_file_is_given(folder):
    assert {record_path(folder / f"r{end}") for end in ("", ".hea", ".dat", ".atr")} == {
        folder / "r"
    }
    assert record_path(folder / "m.mat") == folder / "m.mat"


def test_a_recording_of_the_same_name_is_no_annotation_file(folder, opened):
    for extension in ("npz", "xlsm", "tsv", "atr"):
        (folder / f"n.{extension}").touch()
    assert opened(folder / "n.npy").info.annotations == ("atr",)


def test_a_recording_knows_whether_its_source_can_be_opened_again(folder):
    recording = read(folder / "r")
    assert not recording.from_memory
    assert read(recording).from_memory


def test_the_digest_follows_content_and_not_the_path_lead_or_stretch(folder, ecg, monkeypatch):
    digest = read(folder / "r").source_digest
    monkeypatch.chdir(folder)
    assert read("r.dat", start=1).source_digest == read(read("r")).source_digest == digest
    (folder / "r.dat").write_bytes((folder / "r.dat").read_bytes()[:-1] + b"\1")
    assert read("r").source_digest != digest
    arrays = [ecg, ecg.copy(), np.append(ecg[:-1], 0.123), ecg[:-1]]
    first, same, *others = (read(array, fs=360).source_digest for array in arrays)
    assert first == same
    assert first not in others


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz"])
def test_among_tables_a_broken_one_is_listed_so_that_it_fails_visibly(tmp_path, ecg, name):
    for each in (name, "sub-1_stim.tsv.gz", "participants.tsv"):
        np.savetxt(tmp_path / each, ecg)
    (tmp_path / "b.csv").touch()
    assert [path.name for path in find_records(tmp_path)] == [name, "b.csv"]


@pytest.mark.parametrize("name", ["a.edf", "a.csv"])
def test_a_name_or_birth_date_in_a_header_reaches_no_output(tmp_path, opened, name):
    signal, path = read("example:simulated-control-1", duration=40), tmp_path / name
    if name == "a.edf":
        patient = edfio.Patient(name="Zebulon_Quux", birthdate=datetime.date(1931, 5, 17))
        lead = edfio.EdfSignal(signal.signal, signal.fs, label="ECG", physical_dimension="mV")
        edfio.Edf([lead], patient=patient).write(path)
    else:
        head = 'Name,Zebulon Quux\nDate of Birth,"17 May 1931"\n'
        head += f"Sample Rate,{signal.fs:g} hertz\n\nLead,Lead I\nUnit,uV\n"
        np.savetxt(path, 1000 * signal.signal, "%.3f", header=head, comments="")
    out = ecgspca.analyze(path).save(tmp_path / "out")
    outputs = [file.read_bytes() for file in out.rglob("*") if file.is_file()]
    outputs += [repr(opened(path).info).encode(), repr(vars(read(path))).encode()]
    for secret in (b"zebulon", b"may-1931" if name == "a.edf" else b"may 1931"):
        assert secret in path.read_bytes().lower()
        assert not any(secret in output.lower() for output in outputs)
