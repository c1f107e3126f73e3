"""The settings of each stage."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from ecgspca.errors import InputError, did_you_mean


class Group(BaseModel):
    """Settings of one stage. The docstring's first line heads the group in help and docs."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_true_as_one(cls, value: Any, info: ValidationInfo) -> Any:
        if (
            isinstance(value, bool)
            and cls.model_fields[str(info.field_name)].annotation is not bool
        ):
            raise ValueError("it takes a value, not true or false")
        return value


class ReadingSettings(Group):
    """Reading"""

    lead: int | str | tuple[int | str, ...] | None = Field(
        None,
        description="The lead's name, or its index from 0. By default it is the first ECG lead. "
        "Give 'all' or a list for several, or 'ECG2-ECG1' for the difference of two channels.",
    )
    respiration: int | str | None = Field(
        None,
        description="A channel of the same source that recorded breathing, by name or index. "
        "Breathing is derived from the ECG if not given.",
    )
    event: str | None = Field(
        None,
        min_length=1,
        description="Analyse the stretch that begins at the marker of this name. It lasts as long "
        "as the marker, or else until the next one. start and duration then count within it.",
    )
    start: float = Field(0.0, ge=0, description="Seconds to skip at the start of the recording.")
    duration: float | None = Field(
        None, gt=0, description="Seconds to analyse. By default it is the whole recording."
    )
    fs: float | None = Field(
        None, gt=0, description="Sampling rate in Hz, for a file that does not state it."
    )
    unit: str | None = Field(
        None,
        description="Unit of the samples: V, mV, uV or counts. It overrides the file's.",
    )
    window: float | None = Field(
        None,
        ge=10,
        description="Cut the recording into windows of this many seconds, and analyse each.",
    )

    @field_validator("event", mode="before")
    @classmethod
    def _code_as_text(cls, name: object) -> object:
        """A marker may be named by a trigger's code, which a table gives as a number."""
        return str(name).removesuffix(".0") if type(name) in (int, float) else name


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
    species: Literal["human", "dog", "rabbit", "rat", "mouse"] = Field(
        "human",
        description="The species, which sets how fast a heart is expected to be. Infants need no "
        "setting.",
    )
    labels: tuple[str, ...] | None = Field(
        None,
        min_length=1,
        description="Analyse the beats with these annotation labels. By default it is the "
        "commonest.",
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


class BeatSettings(Group):
    """The beat matrix"""

    notch: float | None = Field(None, ge=15, description="Mains frequency to remove, in Hz.")
    alignment: Literal["subsample", "sample"] = Field(
        "subsample",
        description="Whether the R peak may lie between two samples, or is rounded to one.",
    )
    interpolation: Literal["cubic", "linear"] = Field(
        "cubic", description="How the signal is read between samples."
    )
    antialias: bool = Field(
        True, description="Apply a low-pass filter if a cycle has far more samples than n_points."
    )
    timebase: Literal["cycle", "fixed"] = Field(
        "cycle",
        description="'cycle' stretches each RR interval to n_points. 'fixed' stretches nothing, "
        "and cuts every beat to the median interval.",
    )
    n_points: int = Field(512, ge=32, le=4096, description="Points in each cycle.")
    r_position: int = Field(150, ge=1, description="Position of R in the cycle, counted from 0.")
    anchor_points: int = Field(
        5, ge=1, description="How many samples before each QRS onset are averaged for the baseline."
    )


class SelectionSettings(Group):
    """Choosing beats"""

    corrections: str | None = Field(
        None,
        min_length=1,
        description="A table of beats to exclude, include, add or delete, with the columns action, "
        "time_s and end_s.",
    )
    selection: bool = Field(True, description="Leave out beats of other shapes and damaged beats.")
    require_neighbours: bool = Field(
        True,
        description="Use a beat only if the beats before and after it have the same shape and are "
        "not premature.",
    )
    min_correlation: float = Field(
        0.85,
        ge=0,
        lt=1,
        description="Leave out a beat whose QRS complex correlates less than this with the "
        "commonest shape. 0 accepts any shape.",
    )
    max_prematurity: float = Field(
        0.15,
        gt=0,
        lt=1,
        description="Leave out a beat that is early by more than this share of the usual RR "
        "interval. The limit widens in an irregular rhythm.",
    )
    max_pause: float = Field(
        1.6,
        gt=1,
        description="Leave out a beat beside an RR interval of more than this many times the "
        "usual one. The limit widens in an irregular rhythm.",
    )
    max_noise: float = Field(
        4.0,
        gt=1,
        description="Leave out a beat with more than this many times the median beat's noise.",
    )
    max_deviation: float = Field(
        5.0,
        gt=1,
        description="Leave out a beat that differs from the beats around it more than this many "
        "times as much as the median beat does.",
    )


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
    refine: bool = Field(
        True,
        description="Denoise the sparse components further, for noise that is stronger at some "
        "frequencies, as an ECG's is.",
    )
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


class DiagnosticSettings(Group):
    """Physiology or artefact"""

    adjust: bool = Field(
        False,
        description="Take the artefacts of cutting the ECG into beats out of the components. Real "
        "change that follows the RR interval goes too. The modes stay the same.",
    )
    seed: int = Field(0, ge=0, description="Seed of the random draws behind the p-values.")
