from ecgspca.beats.beats import Beats

__all__ = ["Beats"]
