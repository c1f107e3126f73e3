"""One model of a record's beats, from which its measures are read.

    beat = mean + design × coefficients + artefact patterns + modes + stationary noise

The beats are cut in true time (`epochs`). The `design` has named blocks of terms, one value for
each beat. The artefact patterns are a parabola for wander, the mean's slope for a shift, and any
strong tone. Whatever else is tied to a place in the cycle is a mode, and the rest is `noise`.
`fit` puts these together.

Times and frequencies in this package are a human's: the recording's times over `time_scale`.
"""

from ecgspca.model.fit import BeatModel

__all__ = ["BeatModel"]
