from typing import Literal

from pydantic import Field

from ecgspca.settings.base import Group


class BeatSettings(Group):
    """The beat matrix"""

    notch: float | None = Field(None, gt=0, description="Mains frequency to remove, in Hz.")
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
    selection: bool = Field(True, description="Leave out beats of other shapes and damaged beats.")
