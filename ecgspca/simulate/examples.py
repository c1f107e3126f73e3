"""The simulated recordings behind `example:` sources."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ecgspca.io import Recording
from ecgspca.simulate.ecg import simulate_ecg
from ecgspca.simulate.shapes import NORMAL_BEAT, Mode, Wave, curve

HEALTHY = "example:simulated-healthy"
_HEALTHY_RR_S = 0.9
# Two bumps of opposite sign, close together, move the T wave that lies between them.
_LATER_T = (Wave("T", 255, 45, -1), Wave("T", 265, 45, 1))
_HEALTHY_CAUSES = {
    "breathing": (Mode(NORMAL_BEAT[1:], 0.06, "breathing"), "the QRS complex and T wave grow"),
    "heart rate": (Mode(_LATER_T, 0.011, rr_correlation=1), "the T wave comes later"),
    "other": (Mode("T", 0.01), "the T wave's height varies at random"),
}
_SCENES: dict[str, tuple[str, dict[str, Any]]] = {
    "healthy": (
        "a healthy person, whose beat changes with breathing, with heart rate and at random",
        {
            "modes": [mode for mode, _ in _HEALTHY_CAUSES.values()],
            "rr_s": _HEALTHY_RR_S,
            "noise_mv": 0.008,
            "wander_mv": 0.01,
        },
    ),
    "steady": ("beats that do not vary, with noise and wander", {}),
    "t-wave": ("a T wave whose height varies by 30 µV", {"modes": [Mode("T", 0.03)]}),
    "qrs": ("a QRS complex whose height varies by 60 µV", {"modes": [Mode("QRS", 0.06)]}),
    "alternans": ("20 µV of T-wave alternans", {"modes": [Mode("T", 0.02, "alternans")]}),
    "breathing": (
        "a QRS height that follows 15 breaths a minute",
        {"modes": [Mode("QRS", 0.06, "breathing")]},
    ),
    "ectopic": (
        "a varying T wave, and 8% ventricular beats",
        {"modes": [Mode("T", 0.03)], "ectopic_share": 0.08},
    ),
}
#: Each example's name, and what it holds.
EXAMPLES = {f"simulated-{name}": text for name, (text, _) in _SCENES.items()} | {
    "simulated-control-1": "a study's subject: 90 s of rest, then 90 s faster; any number works",
    "simulated-case-1": "the same, with a T wave that varies about twice as much",
}

_SUBJECT = re.compile(r"simulated-(control|case)-([1-9]\d{0,8})")
_SUBJECT_S = 180
_T_SD_MV = {"control": 0.018, "case": 0.04}


def simulated_example(name: str) -> Recording | None:
    """Return the example of this name, or None if there is none."""
    if subject := _SUBJECT.fullmatch(name):
        recording = _subject(subject[1], int(subject[2]))
    elif name in EXAMPLES:
        scene = _SCENES[name.removeprefix("simulated-")][1]
        recording = simulate_ecg(375, **{"wander_mv": 0.05, "noise_mv": 0.015, **scene}).recording
    else:
        return None
    return replace(recording, source=f"example:{name}")


def planted_causes(source: str) -> dict[str, tuple[float, str]]:
    """Return each cause's true size in mV and what it does, if `source` is the healthy example."""
    if source != HEALTHY:
        return {}
    time_ms = np.arange(1000 * _HEALTHY_RR_S) - 300 * _HEALTHY_RR_S
    planted = {
        cause: (float(np.sqrt(np.mean(curve(mode.waves(NORMAL_BEAT), time_ms) ** 2))), what)
        for cause, (mode, what) in _HEALTHY_CAUSES.items()
    }
    return planted | {"drift": (0.0, "nothing drifts")}


def _subject(group: str, number: int) -> Recording:
    generator = np.random.default_rng([number, group == "case"])
    rest = generator.uniform(0.78, 0.95)
    phases = [np.full(int(_SUBJECT_S / 2 / rr) + 2, rr) for rr in (rest, 0.8 * rest)]
    intervals = np.concatenate(phases)
    sizes = generator.lognormal(0, 0.15, len(NORMAL_BEAT) + 2)
    recording = simulate_ecg(
        len(intervals),
        rr_s=intervals,
        rr_variation=0.015,
        beat=[
            replace(w, height_mv=w.height_mv * s) for w, s in zip(NORMAL_BEAT, sizes, strict=False)
        ],
        modes=[Mode("T", _T_SD_MV[group] * sizes[-1]), Mode("QRS", 0.03 * sizes[-2], "breathing")],
        ectopic_share=0.01,
        wander_mv=0.03,
        seed=int(generator.integers(2**32)),
    ).recording
    return replace(recording, signal=recording.signal[: round(_SUBJECT_S * recording.fs)])
