"""ISHNE, what carts write, and laboratory amplifiers: the same checks for each format."""

import logging
import sys
import traceback
import tracemalloc
import warnings
from importlib.util import find_spec

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ecgspca
from ecgspca import InputError
from ecgspca.io import find_records, read, record_path
from tests.io import clinical_files as files
from tests.io.clinical_files import SECRETS, WRITERS

pytestmark = pytest.mark.skipif(not find_spec("ecgdatakit"), reason="needs the extra formats")
MV = files.STEP_UV / 1000


@pytest.fixture
def leads(ecg):
    return {"II": np.rint(ecg / MV), "V5": np.rint(-0.5 * ecg[::-1] / MV)}


@pytest.fixture(params=WRITERS)
def path(request, tmp_path, leads):
    WRITERS[request.param][0](tmp_path / request.param, leads, 360)
    return tmp_path / request.param


def test_values_units_rate_and_names(path, leads, opened):
    source = opened(path)
    assert (source.info.format, source.info.annotations) == (WRITERS[path.name][1], ())
    assert [(lead.name, lead.is_ecg) for lead in source.info.leads] == [("II", True), ("V5", True)]
    for name, counts in leads.items():
        recording = source.read(name)
        assert (recording.fs, recording.unit, recording.warnings) == (pytest.approx(360), "mV", ())
        assert_allclose(recording.signal, MV * counts, atol=1e-6)
    difference = MV * (leads["V5"] - leads["II"])
    assert_allclose(source.read("V5-II", 1.25, 3).signal, difference[450:1530], atol=1e-6)


def test_the_patient_reaches_no_output(path, tmp_path, opened):
    signal = read("example:simulated-control-1", duration=30)
    counts = np.rint(signal.signal / MV)
    WRITERS[path.name][0](path, {"II": counts, "V5": counts}, round(signal.fs))
    assert files.FAMILY.encode() in path.read_bytes().replace(b"\0", b"")
    out = ecgspca.analyze(path).save(tmp_path / "out", report=False)
    outputs = [file.read_bytes() for file in out.rglob("*") if file.is_file()]
    outputs += [repr(opened(path).info).encode(), repr(vars(read(path))).encode()]
    assert not [secret for secret in SECRETS for output in outputs if secret.encode() in output]


def test_a_damaged_file_is_read_or_refused_and_never_quoted(path, capfd, caplog):
    whole, rng, said, refusals = path.read_bytes(), np.random.default_rng(0), [], 0
    damaged = [whole[: len(whole) * tenth // 10] for tenth in (0, 1, 5, 9)]
    for _ in range(12):
        changed = np.frombuffer(whole, np.uint8).copy()
        changed[rng.integers(0, min(len(whole), 700), 3)] = rng.integers(0, 256, 3)
        damaged.append(changed.tobytes())
    # Libraries quote a value that they cannot parse.
    damaged += [
        whole.replace(b"19310517", b"Zebulon "),
        whole.replace(b"PhilipsECG", b"Quuxington"),
    ]
    damaged += [whole.replace(b"<digits>", b"<digits>Zebulon "), whole.replace(b"[Comment]", b"")]
    with caplog.at_level(logging.DEBUG), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for content in damaged:
            path.write_bytes(content)
            try:
                said += read(path).warnings
            except InputError as error:
                refusals += 1
                assert path.stem in str(error)
                said += traceback.format_exception(error)
    assert refusals
    assert (caught, caplog.text, *capfd.readouterr()) == ([], "", "", "")
    assert not [secret for secret in SECRETS if secret in " ".join(said)]
    assert logging.root.manager.disable == logging.NOTSET


@pytest.mark.parametrize("path", [name for name in WRITERS if name != "holter.ecg"], indirect=True)
def test_without_the_extra_the_message_gives_the_command(path, monkeypatch):
    libraries = ("ecgdatakit", "mne", "bioread")
    for name in [*libraries, *(n for n in sys.modules if n.partition(".")[0] in libraries)]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(InputError, match=r'pip install "\.\[formats\]"'):
        read(path)
    assert find_records(path.parent) == [path]


def test_a_folder_lists_each_recording_once_and_nothing_else(tmp_path, leads):
    for name, (write, _) in WRITERS.items():
        write(tmp_path / name, leads, 360)
    files.dicom(tmp_path / "1.2.840.7", leads, 360)
    files.dicom(tmp_path / "chest.dcm", leads, 360, sop_class="1.2.840.10008.5.1.4.1.1.1")
    (tmp_path / "empty.xml").touch()
    (tmp_path / "sleep-stages.xml").write_text("<PSGAnnotation></PSGAnnotation>", "ascii")
    (tmp_path / "sub-1_events.tsv").write_text("onset\tduration\n" + "1\t2\n" * 300, "ascii")
    for name in ("100.ecg", "holter.ann", "tape.rec", "Makefile"):
        (tmp_path / name).write_bytes(bytes(range(256)))
    assert {file.name for file in find_records(tmp_path)} == {*WRITERS, "1.2.840.7", "empty.xml"}
    assert read(tmp_path / "1.2.840.7").duration == 10
    with pytest.raises(InputError, match="DICOM picture"):
        read(tmp_path / "chest.dcm")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("name", ["a.xml", "a.csv"])
@pytest.mark.parametrize(
    "start", ['<?xml version="1.0"?>\n<a>', "\n  <AnnotatedECG>", "<!-- x -->", '<e:cg n="1">']
)
def test_xml_never_reaches_the_table_parser(tmp_path, ecg, name, start, encoding):
    (tmp_path / name).write_text(start + "".join(f"\n{value}" for value in ecg), encoding)
    with pytest.raises(InputError, match="XML"):
        read(tmp_path / name, fs=360)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "shift_jis", "gbk"])
def test_xml_in_the_encodings_of_hospitals(tmp_path, leads, encoding):
    files.muse(tmp_path / "a.XML", leads, 360, encoding)
    assert_allclose(read(tmp_path / "a.XML").signal, MV * leads["II"])


def test_philips_without_compression(tmp_path, leads):
    files.philips(tmp_path / "a.xml", leads, 360, "Uncompressed")
    assert_allclose(read(tmp_path / "a.xml", "V5").signal, MV * leads["V5"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_brainvision_header_that_an_editor_has_saved(tmp_path, leads, encoding, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files.brainvision(tmp_path / "a.VHDR", leads, 360)
    (tmp_path / "a.VHDR").write_text(
        (tmp_path / "a.VHDR").read_text("utf-8"), encoding, newline="\r\n"
    )
    assert_allclose(read("a.VHDR").signal, MV * leads["II"], atol=1e-6)


def test_titles_in_angle_brackets_are_no_xml(tmp_path, ecg):
    np.savetxt(tmp_path / "a.csv", np.c_[ecg, ecg], delimiter=",", header="<I>,<II>", comments="")
    assert read(tmp_path / "a.csv", fs=360).duration == 10


@pytest.mark.parametrize(
    ("write", "fs"), [(files.dicom, 499.5), (files.aecg, 1e6 / 2002), (files.scp, 1e6 / 2002)]
)
def test_a_rate_that_is_no_whole_number_is_not_rounded(tmp_path, leads, write, fs):
    write(tmp_path / "a", leads, fs)
    assert read(tmp_path / "a").fs == pytest.approx(fs)


@pytest.mark.parametrize("write", [files.dicom, files.aecg, files.cardiosoft])
def test_further_rhythm_strips_are_pointed_out(tmp_path, leads, write):
    write(tmp_path / "a", leads, 360, n_strips=3)
    assert "3 rhythm strips" in read(tmp_path / "a").warnings[0]


def test_scp_leads_keep_their_place_in_time_and_a_wrong_checksum_is_pointed_out(tmp_path, leads):
    path = tmp_path / "a.scp"
    files.scp(path, {"X": leads["II"], "Y": leads["V5"]}, 360, firsts=(1, 361))
    assert read(path).warnings == ()
    assert_allclose(read(path, "Y").signal, [*[np.nan] * 360, *MV * leads["V5"]])
    path.write_bytes(path.read_bytes()[:-2] + b"\x07\x01")
    assert "checksum" in read(path).warnings[0]


def test_scp_numbered_from_0_reads_as_from_1(tmp_path, leads):
    files.scp(tmp_path / "a.scp", leads, 360, firsts=(0, 360))
    assert read(tmp_path / "a.scp").warnings == ()
    assert_allclose(read(tmp_path / "a.scp").signal, MV * leads["II"])
    assert_allclose(read(tmp_path / "a.scp", "V5").signal, [*[np.nan] * 360, *MV * leads["V5"]])


@pytest.mark.parametrize(("padding", "n_missing"), [(0, 60), (-2, 60), (-32768, 1)])
def test_dicom_padding_is_a_gap_where_the_lead_cannot_have_made_it(
    tmp_path, leads, padding, n_missing
):
    assert {0, -2} <= set(leads["II"])
    expected = MV * leads["II"]
    leads["II"][1000 : 1000 + n_missing], expected[1000 : 1000 + n_missing] = padding, np.nan
    files.dicom(tmp_path / "a.dcm", leads, 360, padding=padding)
    assert_allclose(read(tmp_path / "a.dcm").signal, expected)


@pytest.mark.parametrize("write", [files.philips, files.aecg])
def test_a_calibration_pulse_at_the_end_is_left_out(tmp_path, leads, write):
    tail = np.repeat([0, 1 / MV, 0], [252, 72, 36]) + np.random.default_rng(0).integers(-1, 2, 360)
    write(tmp_path / "a", {name: np.r_[counts, tail] for name, counts in leads.items()}, 360)
    recording = read(tmp_path / "a", "V5")
    assert_allclose(recording.signal, MV * leads["V5"], atol=1e-9)
    assert "calibration pulse" in recording.notes[0]


def test_one_flipped_bit_in_an_ishne_header_is_pointed_out(tmp_path, leads):
    path = tmp_path / "a.ecg"
    files.ishne(path, leads, 360)
    content = bytearray(path.read_bytes())
    content[272] ^= 0x80
    path.write_bytes(content)
    assert (read(path).fs, [warning.kind for warning in read(path).warnings]) == (488, ["checksum"])
    content[8:10] = bytes(2)  # A writer that computes none.
    path.write_bytes(content)
    assert read(path).warnings == ()


def test_ishne_agrees_with_another_reader_and_knows_its_own_marks(tmp_path, leads):
    from ecgdatakit import FileParser

    path = tmp_path / "a.ecg"
    files.ishne(path, {"X": leads["II"], "?": leads["V5"]}, 360, announced=7200, step_nv=153)
    for lead in FileParser.parse(path).leads:
        assert_allclose(read(path, lead.label).signal, lead.samples)
    assert read(path).warnings == ()
    leads["II"][5] = -32768
    files.ishne(path, leads, 360, announced=4000, step_nv=0)
    recording = read(path)
    assert (recording.unit, np.flatnonzero(np.isnan(recording.signal)).tolist()) == ("counts", [5])
    assert "holds 3,600 samples of each lead" in recording.warnings[0]


def test_a_stretch_of_a_long_ishne_file_needs_little_memory(tmp_path, leads):
    path = tmp_path / "day.ecg"
    files.ishne(path, leads, 360)
    with path.open("r+b") as file:
        file.seek(path.stat().st_size + 4 * 360 * 86_400)
        file.write(np.column_stack(list(leads.values())).astype("<i2").tobytes())
    tracemalloc.start()
    signal = read(path, start=86_410).signal
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(signal, MV * leads["II"])
    assert peak < path.stat().st_size / 50


def test_an_acq_channel_has_its_own_rate(tmp_path, leads):
    files.acq(tmp_path / "a.acq", {"RSP": leads["V5"], "ECG": leads["II"]}, 360, dividers=(1, 2))
    recording = read(tmp_path / "a.acq")
    assert (recording.lead, recording.fs) == ("ECG", pytest.approx(180))
    assert_allclose(recording.signal, MV * leads["II"][::2], atol=1e-9)


def test_brainvision_from_another_writer_by_any_of_its_files(tmp_path, ecg):
    pybv = pytest.importorskip("pybv")
    pybv.write_brainvision(
        data=np.array([ecg[::-1] / 1e5, ecg / 1e3]), sfreq=360, ch_names=["Cz", "EKG"],
        fname_base=files.FAMILY, folder_out=tmp_path, unit=["µV", "mV"],
    )  # fmt: skip
    for file in list(tmp_path.glob(f"{files.FAMILY}.*")):  # The header keeps the old names.
        file.rename(file.with_stem("s1"))
    for suffix in (".vhdr", ".eeg", ".vmrk"):
        assert record_path(tmp_path / f"s1{suffix}") == tmp_path / "s1.vhdr"
        assert_allclose(read(tmp_path / f"s1{suffix}").signal, ecg, atol=1e-5)
    (tmp_path / "s1.eeg").unlink()
    with pytest.raises(InputError, match=r"s1\.eeg") as refusal:
        read(tmp_path / "s1.vhdr")
    assert files.FAMILY not in str(refusal.value)


def test_brainvision_that_is_paused_cut_off_or_big_endian(tmp_path, leads):
    path, data = tmp_path / "a.vhdr", tmp_path / "a.eeg"
    files.brainvision(path, leads, 360, markers="Mk3=New Segment,,721,1,0\n")
    data.write_bytes(data.read_bytes()[:-145])
    assert [warning.kind for warning in read(path).warnings] == ["gaps", "cut off"]
    assert "first at 2 s" in read(path).warnings[0]
    files.brainvision(path, leads, 360, vectorized=True)
    assert_allclose(read(path, "V5").signal, MV * leads["V5"], atol=1e-6)
    data.write_bytes(data.read_bytes()[:-40])
    with pytest.raises(InputError, match=r"a\.eeg is cut off"):
        read(path)
    path.write_bytes(path.read_bytes().replace(b"INT_16", b"INT_16\nUseBigEndianOrder=YES"))
    with pytest.raises(InputError, match="kind that is not read"):
        read(path)


def test_a_raw_of_mne_gives_the_channel_of_its_type_in_mv_with_its_gaps(ecg):
    import mne

    info = mne.create_info(["Cz", "STI", "EEG 063"], 360, ["eeg", "stim", "ecg"])
    raw = mne.io.RawArray(np.array([ecg, ecg, ecg / 1000]), info, first_samp=720, verbose=False)
    raw.set_annotations(mne.Annotations([1], [0.5], ["BAD_ACQ_SKIP"]))
    recording = read(raw, start=0.5)
    assert (recording.lead, recording.fs, recording.warnings) == ("EEG 063", 360, ())
    assert_allclose(recording.signal, [*ecg[180:360], *[np.nan] * 180, *ecg[540:]])
    assert np.isfinite(raw.get_data()).all()
