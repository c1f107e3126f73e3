"""The beats as a series in time: score spectra, breathing and alternans."""

from ecgspca.beats import Beats
from ecgspca.diagnostics.results import Fit
from ecgspca.diagnostics.rhythms.alternans import measure_alternans
from ecgspca.diagnostics.rhythms.breathing import derive_breathing
from ecgspca.diagnostics.rhythms.results import Rhythms
from ecgspca.diagnostics.rhythms.spectra import score_spectra

__all__ = ["find_rhythms", "measure_alternans"]


def find_rhythms(beats: Beats, fit: Fit) -> Rhythms:
    """Look for rhythms in the scores and in the beats' shapes."""
    return Rhythms(
        score_spectra(beats, fit.scores), derive_breathing(beats), measure_alternans(beats)
    )
