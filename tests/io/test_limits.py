"""Small files that unpack beyond the limits, which are lowered here."""

import gzip

import numpy as np
import pytest
import scipy.io

from ecgspca import InputError
from ecgspca.io import limits, read
from tests.io import clinical_files

ZEROS = np.zeros(300_000)


def packed_struct(path):
    scipy.io.savemat(path, {"a": {"b": {"ecg": ZEROS}}}, appendmat=False, do_compression=True)


def deflated_dicom(path):
    pytest.importorskip("ecgdatakit")
    clinical_files.dicom(path, {"I": ZEROS, "II": ZEROS}, 360, syntax="1.2.840.10008.1.2.1.99")


def short_rows(path):
    path.write_bytes(gzip.compress(b"0\n" * len(ZEROS)))


@pytest.mark.parametrize("write", [packed_struct, deflated_dicom, short_rows])
def test_the_size_that_counts_is_the_one_in_memory(tmp_path, monkeypatch, write):
    write(tmp_path / "a")
    assert len(read(tmp_path / "a", fs=360).signal) == len(ZEROS)
    monkeypatch.setattr(limits, "MAX_LOADED_BYTES", 1_000_000)
    with pytest.raises(InputError, match="too large"):
        read(tmp_path / "a", fs=360)


@pytest.mark.parametrize(
    ("write", "loader"), [(packed_struct, "scipy.io.loadmat"), (deflated_dicom, "pydicom.dcmread")]
)
def test_a_lack_of_memory_is_not_called_damage(tmp_path, monkeypatch, write, loader):
    def exhaust(*args, **kwargs):
        raise MemoryError

    write(tmp_path / "a")
    monkeypatch.setattr(limits, "_SMALL_BYTES", 1_000_000)
    monkeypatch.setattr(loader, exhaust)
    with pytest.raises(MemoryError):
        read(tmp_path / "a", fs=360)
