from typing import Literal

from pydantic import Field

from ecgspca.settings.base import Group


class ComponentSettings(Group):
    """Components"""

    method: Literal["sparse", "standard", "smoothed"] = Field(
        "sparse", description="The kind of PCA."
    )
    n_components: int = Field(3, ge=1, le=50, description="Number of components.")
    wavelet: str = Field("sym8", description="An orthogonal wavelet, or none for no transform.")
    refine: bool = Field(True, description="Refine sparse components for coloured noise.")
