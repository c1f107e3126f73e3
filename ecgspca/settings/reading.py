from pydantic import Field

from ecgspca.settings.base import Group


class ReadingSettings(Group):
    """Reading"""

    lead: int | str | tuple[int | str, ...] | None = Field(
        None,
        description="A lead's name in any letter case, or its index from 0; 'all' or a list for "
        "several. The first ECG lead if not given.",
    )
    start: float = Field(0.0, ge=0, description="Seconds to skip at the start of the recording.")
    duration: float | None = Field(
        None, gt=0, description="Seconds to analyse. The whole recording if not given."
    )
    fs: float | None = Field(
        None, gt=0, description="Sampling rate in Hz, for a file that does not state it."
    )
    unit: str | None = Field(
        None,
        description="Unit of the samples: V, mV, uV or counts. It overrides the file's.",
    )
    window: float | None = Field(
        None, ge=10, description="Analyse each stretch of this many seconds on its own."
    )
