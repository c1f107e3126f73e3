from pydantic import Field, field_validator

from ecgspca.errors import InputError, did_you_mean
from ecgspca.settings.base import Group

#: NeuroKit2's detectors, each with the other names that it has there.
NEUROKIT_METHODS = {
    "neurokit": ("nk", "nk2", "neurokit2"),
    "christov2004": ("christov",),
    "elgendi2010": ("elgendi",),
    "elgendi2013": (),
    "emrich2023": ("emrich", "vg", "vgraph", "fastnvg", "koka", "koka2022"),
    "engzeemod2012": ("engzee", "engzee2012", "engzeemod"),
    "gamboa2008": ("gamboa",),
    "hamilton2002": ("hamilton",),
    "kalidas2017": ("kalidas", "swt"),
    "khamis2016": ("khamis", "unsw"),
    "manikandan2012": ("manikandan",),
    "martinez2004": ("martinez",),
    "nabian2018": ("nabian",),
    "pantompkins1985": ("pantompkins",),
    "promac": ("all",),
    "rodrigues2021": ("rodrigues", "rodrigues2020", "asi"),
    "ssf": ("slopesumfunction",),
    "zong2003": ("zong", "wqrs"),
}
DETECTORS = ("default", "xqrs", *NEUROKIT_METHODS)


def detector_name(name: str) -> str:
    """Return the entry of `DETECTORS` that `name` means, in any letter case."""
    word = name.strip().lower()
    for detector in DETECTORS:
        if word == detector or word in NEUROKIT_METHODS.get(detector, ()):
            return detector
    raise InputError(
        f"there is no detector {name!r}.{did_you_mean(word, DETECTORS)} "
        f"Choose from {', '.join(DETECTORS)}."
    )


class DetectionSettings(Group):
    """Finding beats"""

    detector: str = Field(
        "default", description="Beat detector: default, xqrs, or a NeuroKit2 method's name."
    )
    annotations: str | None = Field(
        None,
        min_length=1,
        description="Take the beats from a WFDB annotation file (its path, or an extension such "
        "as atr) or from a CSV file of times.",
    )
    labels: tuple[str, ...] | None = Field(
        None,
        min_length=1,
        description="Annotation labels to analyse. The commonest label if not given.",
    )

    @field_validator("detector")
    @classmethod
    def _known_detector(cls, name: str) -> str:
        return detector_name(name)

    @field_validator("labels", mode="before")
    @classmethod
    def _split_labels(cls, labels: object) -> object:
        """Take "N" and "N, L" as well as a list. Letter case matters: e and E are two labels."""
        items = [labels] if isinstance(labels, str) else labels
        if not isinstance(items, list | tuple):
            return labels
        words = (word.strip() for item in items for word in str(item).split(","))
        return tuple(dict.fromkeys(word for word in words if word))
