"""Beats that someone else has marked: a WFDB annotation file, or a table of times."""

from ecgspca.io.annotations.marks import Annotations
from ecgspca.io.annotations.read import annotation_file, read_annotations

__all__ = ["Annotations", "annotation_file", "read_annotations"]
