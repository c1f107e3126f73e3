import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from ecgspca import InputError
from ecgspca.io import read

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


def test_matlab_7_3_is_refused_with_the_way_out(tmp_path):
    (tmp_path / "a.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(500))
    with pytest.raises(InputError, match="-v7"):
        read(tmp_path / "a.mat")


def test_numpy_files(tmp_path, ecg):
    np.save(tmp_path / "a.npy", np.asfortranarray(np.column_stack([TIME, ecg])))
    assert_array_equal(read(tmp_path / "a.npy", start=1).signal, ecg[360:])
    np.save(tmp_path / "b.npy", np.rint(200 * ecg).astype(">i2"))
    assert read(tmp_path / "b.npy", fs=360).unit == "counts"
    np.savez(tmp_path / "c.npz", ecg=ecg, fs=360, unit="mV")
    recording = read(tmp_path / "c.npz")
    assert (recording.fs, recording.unit) == (360, "mV")
    assert_array_equal(recording.signal, ecg)


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return type(self.path).touch, (self.path,)


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez)])
def test_nothing_is_unpickled(tmp_path, name, save):
    save(tmp_path / name, np.array([Touches(tmp_path / "unpickled")] * 99, dtype=object))
    with pytest.raises(InputError, match="never loaded"):
        read(tmp_path / name, fs=360)
    assert not (tmp_path / "unpickled").exists()


def test_a_header_that_claims_terabytes_is_refused(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        np.lib.format.write_array_header_1_0(file, header)
        file.write(bytes(800))
    with pytest.raises(InputError, match=r"a\.npy is cut off"):
        read(tmp_path / "a.npy", fs=360)
