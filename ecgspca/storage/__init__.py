"""The result folder and its format version."""

from ecgspca.storage.loading import load, load_moments
from ecgspca.storage.saving import check_destination, save, unused_folder

__all__ = ["check_destination", "load", "load_moments", "save", "unused_folder"]
