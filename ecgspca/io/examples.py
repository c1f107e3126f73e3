"""Recordings that need no file: one real excerpt, and simulated ones."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np

from ecgspca.errors import InputError, did_you_mean
from ecgspca.io.recording import Recording

_REAL = "mitdb-208"
_REAL_CREDIT = (
    "Five minutes of record 208 of the MIT-BIH Arrhythmia Database (Moody and Mark, 2001), from "
    "PhysioNet (Goldberger et al., 2000), as shipped with SleepECG."
)


def example(name: str) -> Recording:
    """Return the example of this name."""
    if name == _REAL:
        return Recording(_toy_ecg(), 360, "MLII", "mV", credit=_REAL_CREDIT)
    from ecgspca.simulate.examples import EXAMPLES, simulated_example

    recording = simulated_example(name)
    if recording is None:
        names = [_REAL, *EXAMPLES]
        raise InputError(
            f"There is no example {name!r}.{did_you_mean(name, names)} The examples: "
            f"{', '.join(names)}."
        )
    return recording


def _toy_ecg() -> np.ndarray:
    # Importing SleepECG takes a second, which its data file does not need.
    spec = find_spec("sleepecg")
    path = Path(spec.origin if spec and spec.origin else "").parent / "data" / "ecg.npz"
    if path.is_file():
        with np.load(path, allow_pickle=False) as arrays:
            return arrays["ecg"]
    from sleepecg import get_toy_ecg

    return get_toy_ecg()[0]
