from pydantic import Field

from ecgspca.settings.base import Group


class DiagnosticSettings(Group):
    """Physiology or artefact"""

    adjust: bool = Field(
        False,
        description="Estimate the components with shift, stretch and baseline error taken out.",
    )
    seed: int = Field(0, ge=0, description="Seed of the random draws behind p-values and bands.")
