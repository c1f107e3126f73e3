"""What every group of settings shares."""

from pydantic import BaseModel, ConfigDict


class Group(BaseModel):
    """Settings of one stage. The docstring's first line heads the group in help and docs."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
