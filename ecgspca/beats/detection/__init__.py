"""From a signal to one sample index inside each QRS complex."""

from ecgspca.beats.detection.detect import detect_beats

__all__ = ["detect_beats"]
