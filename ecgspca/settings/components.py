from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ecgspca.settings.base import Group

# PyWavelets also calls dmey orthogonal, but its filter is so only to within 5e-3.
_ORTHOGONAL_FAMILIES = ("haar", "db", "sym", "coif")


class ComponentSettings(Group):
    """Components"""

    method: Literal["sparse", "standard", "smoothed"] = Field(
        "sparse", description="The kind of PCA."
    )
    n_components: int = Field(3, ge=1, le=50, description="Number of components.")
    wavelet: str = Field(
        "sym8", description="An orthogonal wavelet (haar, dbN, symN, coifN), or none."
    )
    wavelet_level: int = Field(4, ge=1, description="Depth of the wavelet transform.")
    subset_rule: Literal["a", "b"] = Field(
        "b",
        description="Keep the coordinates whose variance is above the noise by subset_alpha (a), "
        "or those that hold subset_fraction of the excess over noise (b).",
    )
    subset_fraction: float = Field(
        0.995, gt=0, le=1, description="Share w of the excess variance that rule b keeps."
    )
    subset_alpha: float | None = Field(
        None, ge=0, description="Margin over the noise in rule a; sqrt(12 log(n)/n) if not given."
    )
    subset_size: int | None = Field(
        None, ge=1, description="Keep this many coordinates (k), in place of subset_rule."
    )
    threshold: Literal["hard", "soft", "none"] = Field(
        "hard", description="How small entries of the reduced eigenvectors are removed."
    )
    threshold_rule: Literal["formula", "mad"] = Field(
        "formula",
        description="Take an eigenvector's noise from the paper's formula, or from the median "
        "absolute deviation of its entries.",
    )
    threshold_delta: float | None = Field(
        None,
        ge=0,
        le=1,
        description="Threshold the unit eigenvectors at this value, in place of threshold_rule.",
    )
    refine: bool = Field(True, description="Refine sparse components for coloured noise.")
    penalty: float = Field(1e-12, ge=0, description="Roughness penalty of the smoothed method.")

    @field_validator("wavelet", "threshold", mode="before")
    @classmethod
    def _spell_none(cls, value: Any) -> Any:
        return str(value).lower() if value is None or isinstance(value, str) else value

    @field_validator("wavelet")
    @classmethod
    def _check_wavelet(cls, name: str) -> str:
        from pywt import wavelist

        families = [wavelist(family) for family in _ORTHOGONAL_FAMILIES]
        if name == "none" or any(name in names for names in families):
            return name
        spans = (" to ".join(dict.fromkeys([names[0], names[-1]])) for names in families)
        raise ValueError(f"it should be an orthogonal wavelet ({', '.join(spans)}) or none")

    @model_validator(mode="after")
    def _check_unused_values(self) -> Self:
        if self.subset_alpha is not None and (self.subset_rule != "a" or self.subset_size):
            raise ValueError(
                f"subset_alpha = {self.subset_alpha} belongs to rule a. Set subset_rule = 'a' "
                "and leave out subset_size, or leave out subset_alpha."
            )
        if self.threshold_delta is not None and self.threshold == "none":
            raise ValueError(
                f"threshold_delta = {self.threshold_delta} has no effect with threshold = 'none'. "
                "Set threshold to 'hard' or 'soft', or leave out threshold_delta."
            )
        return self
