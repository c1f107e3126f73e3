"""The beats as a series in time: score spectra, breathing and alternans."""

from dataclasses import dataclass

from ecgspca.components.fit import Fit
from ecgspca.errors import Caveat
from ecgspca.measures.rhythms.alternans import Alternans, measure_alternans
from ecgspca.measures.rhythms.breathing import Breathing, measure_breathing
from ecgspca.measures.rhythms.series import ScoreSpectra, score_spectra
from ecgspca.model import BeatModel
from ecgspca.model.design import usual_rr

__all__ = ["find_rhythms", "measure_alternans"]

# In cycles per beat: about as far as a breathing rate wanders.
_HARMONIC_REACH = 0.03


@dataclass(frozen=True, eq=False)
class Rhythms:
    """The score spectra, breathing and alternans of one analysis."""

    spectra: ScoreSpectra
    breathing: Breathing
    alternans: Alternans
    warnings: tuple[str, ...] = ()


def find_rhythms(model: BeatModel, fit: Fit) -> Rhythms:
    """Look for rhythms in the scores and in the beats' shapes."""
    beats = model.beats
    breathing, alternans = measure_breathing(model), measure_alternans(beats)
    per_beat = (breathing.rate_per_min or 0) * usual_rr(beats) / 60
    warnings = []
    if alternans.present and abs(per_beat - 0.25) < _HARMONIC_REACH:
        text = (
            "There is one breath in about four beats, so the alternation may be breathing's "
            "second harmonic, and no alternans."
        )
        warnings.append(Caveat("breathing_harmonic", text))
    return Rhythms(score_spectra(beats, fit.scores), breathing, alternans, tuple(warnings))
