"""A large source that has changed is another recording, wherever the change lies."""

import json

import numpy as np
import pytest

import ecgspca
from ecgspca import InputError
from ecgspca.io import contents

#: A sample that the hash of a few places does not see.
UNSEEN = 3000


@pytest.fixture
def signal(simulated, monkeypatch):
    """A recording that counts as large."""
    monkeypatch.setattr(contents, "_HASHED_BLOCKS", 2)
    monkeypatch.setattr(contents, "_BLOCK_BYTES", 64)
    return simulated.recording.signal[: 30 * 360].copy()


def save(source, out, run=ecgspca.analyze, **settings):
    run(source, **{"fs": 360, "unit": "mV", "duration": 12} | settings).save(out, report=False)


def test_a_file_is_hashed_whole(signal, tmp_path):
    path, out = tmp_path / "a.npy", tmp_path / "out"
    np.save(path, signal)
    before = ecgspca.read(path, fs=360).source_digest
    save(path, out)
    np.save(path, signal)
    save(path, out, start=15)
    signal[UNSEEN] += 0.01
    np.save(path, signal)
    assert ecgspca.read(path, fs=360).source_digest[:64] == before[:64]
    with pytest.raises(InputError, match="has changed since"):
        save(path, out, start=15)


@pytest.mark.parametrize("run", [ecgspca.analyze, ecgspca.analyze_windows])
def test_an_array_is_known_by_its_analysed_samples(signal, tmp_path, run):
    for start in (15, 0, 0):
        save(signal, tmp_path, run, start=start)
    signal[UNSEEN : UNSEEN + 100] += 0.01
    with pytest.raises(InputError, match="has changed since"):
        save(signal, tmp_path, run)


@pytest.mark.parametrize("change", [0, 0.01])
def test_a_result_of_format_2_has_only_the_hash_of_a_few_places(signal, tmp_path, change):
    path, out = tmp_path / "a.npy", tmp_path / "out"
    np.save(path, signal)
    save(path, out)
    summary = json.loads((out / "summary.json").read_bytes())
    summary["source_digest"] = summary["source_digest"][:64]
    (out / "summary.json").write_text(json.dumps(summary), "utf-8")
    signal[UNSEEN] += change
    np.save(path, signal)
    if change:
        with pytest.raises(InputError, match="has changed since"):
            save(path, out, start=1)
    else:
        save(path, out, start=1)
        assert ecgspca.load(out).beats.recording.start == 1
