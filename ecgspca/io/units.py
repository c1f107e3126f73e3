"""Units of amplitude, as files and people write them."""

import re
import unicodedata

import numpy as np

from ecgspca._util.arrays import BoolArray, FloatArray, spread
from ecgspca.errors import Caveat, InputError

MILLIVOLTS, COUNTS, ARBITRARY = "mV", "counts", "a.u."
TO_MILLIVOLTS = {"V": 1e3, "mV": 1.0, "µV": 1e-3, "nV": 1e-6}

_SPELLINGS = {
    "V": r"v|volts?|в|伏",
    "mV": r"mv|mvolts?|milli-?volts?|мв|毫伏",
    # "î¼" and "âμ" are UTF-8's two micro signs read as Windows-1252; "æ" is the one of DOS.
    "µV": r"(u|μ|âμ|î1⁄4|æ|mc)(v|volts?)|mi[ck]ro-?(v|volts?)|мкв|微伏",
    "nV": r"nv|nano-?volts?",
    COUNTS: r"counts?|adu|adus|adc|adcunits?|adccounts?|lsb|raw|bits?|digital",
    ARBITRARY: r"a\.?u\.?|arb\.?(units?)?|arbitrary(units?)?|nu",
}
#: A QRS complex spans 0.1 to 10 mV, so a unit that is wrong by 1000 falls outside these.
_PLAUSIBLE_MV = (0.02, 25.0)
#: Long enough to hold a beat, and too short for much baseline wander.
_STRETCH_S = 2.0
_STRETCHES = 200
#: About the upstroke of an R wave. Over this lag a QRS complex stands out, and wander does not.
_LAG_S = 0.02
#: The kurtosis of those steps is 3 for noise and 1.5 for hum, and above this for an ECG.
_LEAST_KURTOSIS = 5.0
#: A lead that is off flickers between a few counts, or sits at the ends of its range.
_LEAST_LEVELS = 16
#: Fewer stretches than this with beats may be artefacts.
_LEAST_BEATING = 3
#: Faster signals are thinned to about this rate, which still shows each peak.
_JUDGED_HZ = 250


def known_unit(text: str | None) -> str | None:
    """Return the usual spelling of a voltage, of counts or of arbitrary units; else None."""
    folded = re.sub(r"[\s()\[\]'\"]", "", unicodedata.normalize("NFKC", text or "").casefold())
    return next((unit for unit, form in _SPELLINGS.items() if re.fullmatch(form, folded)), None)


def conversion(unit: str | None, target: str | None) -> float | None:
    """Return the factor from one unit to another, if they are the same or both are voltages."""
    own, other = (known_unit(text) or text or "" for text in (unit, target))
    if own in TO_MILLIVOLTS and other in TO_MILLIVOLTS:
        return TO_MILLIVOLTS[own] / TO_MILLIVOLTS[other]
    return 1.0 if own == other else None


def stated_unit(text: object) -> str:
    """Return the usual spelling of a unit that the user gave."""
    unit = known_unit(text) if isinstance(text, str) else None
    if unit is None:
        raise InputError(f"unit = {text!r} is not known. Give V, mV, uV, nV, counts or a.u.")
    return unit


def amplitude_warning(signal_mv: FloatArray, fs: float) -> Caveat | None:
    """Return a warning if the signal's typical swing is not that of an ECG in mV.

    It is judged where there are beats, if anywhere: a lead that is off says nothing of the unit.
    """
    width = round(_STRETCH_S * fs)
    if len(signal_mv) < width:
        return None
    step = max(int(fs // _JUDGED_HZ), 1)
    starts = width * spread(len(signal_mv) // width, _STRETCHES)
    stretches = signal_mv[starts[:, None] + np.arange(0, width, step)]
    stretches = stretches[np.isfinite(stretches).all(axis=1)]
    stretches = stretches[np.ptp(stretches, axis=1) > 0]
    if not len(stretches):
        return None
    beating = _has_beats(stretches, round(_LAG_S * fs / step))
    judged = stretches[beating] if beating.sum() >= _LEAST_BEATING else stretches
    swing = float(np.median(np.ptp(judged, axis=1)))
    if _PLAUSIBLE_MV[0] <= swing <= _PLAUSIBLE_MV[1]:
        return None
    size = "large" if swing > _PLAUSIBLE_MV[1] else "small"
    return Caveat(
        "amplitude",
        f"The amplitude is implausibly {size}: the signal typically spans "
        f"{float(f'{swing:.2g}'):g} mV, and an ECG about 0.1 to 5 mV. If the unit is wrong, give "
        "unit (V, mV, uV or counts).",
    )


def _has_beats(stretches: FloatArray, lag: int) -> BoolArray:
    levels = np.count_nonzero(np.diff(np.sort(stretches, axis=1), axis=1), axis=1) + 1
    steps = (stretches[:, lag:] - stretches[:, :-lag]) / np.ptp(stretches, axis=1, keepdims=True)
    power = steps**2
    is_spiky = (power**2).mean(axis=1) > _LEAST_KURTOSIS * power.mean(axis=1) ** 2
    return is_spiky & (levels >= _LEAST_LEVELS)
