"""Recording → Beats: detect, align, find onsets, draw the baseline, select, resample."""

from ecgspca.beats.beats import Beats
from ecgspca.beats.extract import extract_beats, read_beats, require_usable, shared_beats
from ecgspca.beats.reasons import REASONS

__all__ = ["REASONS", "Beats", "extract_beats", "read_beats", "require_usable", "shared_beats"]
