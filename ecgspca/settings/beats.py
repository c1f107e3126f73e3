from typing import Literal

from pydantic import Field

from ecgspca.settings.base import Group


class BeatSettings(Group):
    """The beat matrix"""

    notch: float | None = Field(None, ge=15, description="Mains frequency to remove, in Hz.")
    alignment: Literal["subsample", "sample"] = Field(
        "subsample", description="Place R between samples, by the template, or on a whole sample."
    )
    interpolation: Literal["cubic", "linear"] = Field(
        "cubic", description="How the signal is read between samples."
    )
    antialias: bool = Field(
        True, description="Low-pass first where a cycle has far more samples than n_points."
    )
    timebase: Literal["cycle", "fixed"] = Field(
        "cycle", description="Stretch each R-to-R interval to n_points, or use the median for all."
    )
    n_points: int = Field(512, ge=32, le=4096, description="Points in each cycle.")
    r_position: int = Field(150, ge=1, description="Position of R in the cycle, counted from 0.")
    anchor_points: int = Field(5, ge=1, description="Samples averaged for each baseline anchor.")


class SelectionSettings(Group):
    """Choosing beats"""

    selection: bool = Field(True, description="Leave out beats of other shapes and damaged beats.")
    require_neighbours: bool = Field(
        True, description="Use a beat only if both its neighbours are of its kind and on time."
    )
    min_correlation: float = Field(
        0.85,
        ge=0,
        lt=1,
        description="Least correlation of a QRS complex with the dominant shape; 0 accepts any.",
    )
    max_prematurity: float = Field(
        0.15,
        gt=0,
        lt=1,
        description="Share of the usual RR interval by which a beat may be early; more in an "
        "irregular rhythm.",
    )
    max_pause: float = Field(
        1.6, gt=1, description="Longest RR interval, in usual ones; more in an irregular rhythm."
    )
    max_noise: float = Field(
        4.0, gt=1, description="Most noise in a beat, as a multiple of the median beat's."
    )
    max_deviation: float = Field(
        5.0,
        gt=1,
        description="Furthest that a beat may lie from those nearby, as a multiple of the median "
        "beat's distance.",
    )
