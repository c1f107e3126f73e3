"""The tables and figures of Johnstone and Lu (2004), computed anew beside the published ones."""

from ecgspca.reproduce.run import reproduce

__all__ = ["reproduce"]
