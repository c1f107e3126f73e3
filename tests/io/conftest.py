import numpy as np
import pytest

from ecgspca import io
from ecgspca.settings import Settings


@pytest.fixture(autouse=True)
def no_downloads(monkeypatch, tmp_path):
    """Keep every test from PhysioNet and from the user's cache."""
    monkeypatch.setenv("ECGSPCA_PHYSIONET_URL", "no mirror was started")
    monkeypatch.setenv("ECGSPCA_CACHE", str(tmp_path / "cache"))


@pytest.fixture(scope="session")
def ecg():
    """Ten seconds of real ECG at 360 Hz, in mV, in steps of 5 µV."""
    signal = io.read("example:mitdb-208", duration=10).signal.round(3)
    signal.flags.writeable = False
    return signal


@pytest.fixture(scope="session")
def opened():
    return lambda source, **settings: io.open_source(source, Settings(**settings))


@pytest.fixture(scope="session")
def write_record():
    """Write a WFDB record in format 16 at 200 counts per mV. Leads are arrays by name."""

    def write(folder, name, leads, fs=360, scale="200/mV"):
        folder.mkdir(parents=True, exist_ok=True)
        counts = np.rint(200 * np.column_stack(list(leads.values())))
        np.nan_to_num(counts, nan=-32768).astype("<i2").tofile(folder / f"{name}.dat")
        lines = [f"{name} {len(leads)} {fs} {len(counts)}"]
        lines += [f"{name}.dat 16 {scale} 16 0 0 0 0 {lead}" for lead in leads]
        (folder / f"{name}.hea").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return folder / name

    return write
