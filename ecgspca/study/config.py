"""A study's config: its keys, and reading it with all its problems at once."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from pydantic import Field, ValidationError

from ecgspca._util.text import counted, listing
from ecgspca.errors import Caveat, InputError, did_you_mean
from ecgspca.io.cells import TABLE_SUFFIXES
from ecgspca.results.measures import MEASURES, measure_named
from ecgspca.settings import Settings, read_toml, resolve_settings
from ecgspca.settings.groups import Group
from ecgspca.study.columns import Column, read_column
from ecgspca.study.corrections import with_own_tables
from ecgspca.study.entries import (
    LABELS,
    Place,
    Problems,
    list_entries,
    plain_text,
    with_ambiguous_columns,
)
from ecgspca.study.records import (
    Record,
    make_records,
    own_columns,
    with_located_files,
    with_variable,
)
from ecgspca.study.sources import located_root

Config: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
_Keys = TypeVar("_Keys", bound=Group)

#: The measures that are compared if a config names none. Each family has its own correction.
DEFAULT_FAMILIES = {
    "primary": (
        "shape_variability", "shape_variability_qrs", "shape_variability_stt", "sdqt_net_ms",
    ),
    "secondary": (
        "relative_shape_variability", "sdqt_ms", "total_variability", "variability_p",
        "variability_qrs", "variability_st", "variability_t", "pc_1_sd", "cohort_1_sd",
    ),
}  # fmt: skip
# No ECG has this much noise in mV, so a limit above it was most likely meant in the report's µV.
_MOST_NOISE_MV = 1.0


class Options(Group):
    """The study"""

    name: str = Field("Study", min_length=1, description="The title of the report.")
    source_root: str | None = Field(
        None,
        min_length=1,
        description="The folder that relative sources lie in, or a database: physionet:mitdb.",
    )
    measures: tuple[str, ...] | None = Field(
        None,
        min_length=1,
        description="The measures to compare. Choose them before you see any result. If not "
        f"given: {listing(DEFAULT_FAMILIES['primary'])}, and a secondary family that includes "
        "noise.",
    )
    covariates: tuple[str, ...] = Field(
        (),
        description='What the models adjust for: columns of your table, or measures, as in ["age", '
        '"sex", "heart_rate_bpm"].',
    )
    predictors: tuple[str, ...] = Field(
        (), description='Continuous variables whose own effect is of interest, as in ["lvef"].'
    )
    record_reports: bool = Field(
        True,
        description="Write a report and figures for each record, which takes most of the time.",
    )
    record_results: bool = Field(
        True,
        description="Keep a folder for each record. With false, a record has only its row in the "
        "tables, and only what they need is computed: for thousands of records.",
    )

    @property
    def families(self) -> dict[str, str]:
        """Each measure to compare, with its family."""
        families = {"primary": self.measures} if self.measures else DEFAULT_FAMILIES
        return {name: family for family, names in families.items() for name in names}

    @property
    def named(self) -> tuple[str, ...]:
        """The measures to compare, and the models' variables."""
        return (*self.families, *self.covariates, *self.predictors)

    @property
    def has_cohort_modes(self) -> bool:
        """Whether the records' covariances are kept and pooled."""
        is_named = any(_is_number(name) and name.startswith("cohort_") for name in self.named)
        return self.record_results or is_named


class Quality(Group):
    """Limits outside which a record is left out of all tests"""

    min_beats: int | None = Field(None, ge=1, description="The least number of used beats.")
    min_used_share: float | None = Field(
        None, ge=0, le=1, description="The least share of the detected beats that were used."
    )
    max_noise_rms: float | None = Field(
        None, gt=0, description="The most noise_rms, in the signal's unit: 0.05 is 50 µV."
    )


# The keys that may stand under each heading of a config, and "" for those above every heading.
_KEYS = {
    "": (*Options.model_fields, "records", "columns", "quality", "settings"),
    "quality": tuple(Quality.model_fields),
    "settings": tuple(Settings.model_fields),
}


@dataclass(frozen=True)
class Study:
    """A config that has been read.

    Attributes
    ----------
    path : Path or None
        The config's file, if it is one.
    options : Options
        Its covariates and predictors are named as in the results.
    settings : Settings
        Those of a record that has none of its own.
    own_columns : dict
        The names of the user's own columns, by their titles in the results.
    """

    path: Path | None
    options: Options
    quality: Quality
    settings: Settings
    records: list[Record]
    own_columns: dict[str, str]
    warnings: tuple[Caveat, ...]


def read_study(config: Config) -> Study:
    """Read a config, or raise one `InputError` with every problem. No signal is analysed."""
    study, problems = inspect_config(config)
    refuse(study, problems)
    return study


def inspect_config(config: Config) -> tuple[Study, Problems]:
    """Return as much of a study as can be read, and the problems with the rest."""
    path, content = _content(config)
    folder = path.parent if path else Path.cwd()
    problems = Problems()
    keys = _sorted_keys(content, problems)
    options = _valid(Options, {"name": path.stem if path else "Study"} | keys[""], problems)
    _check_measures(options, problems)
    quality = _valid(Quality, keys["quality"], problems)
    if (quality.max_noise_rms or 0) > _MOST_NOISE_MV:
        problems.warn(
            f"max_noise_rms = {quality.max_noise_rms:g} is in the signal's unit, usually mV. If "
            f"you mean µV, write {(quality.max_noise_rms or 0) / 1000:g}."
        )
    shared = _shared_settings(with_located_files(keys["settings"], folder), problems)
    try:
        root = options.source_root and located_root(options.source_root, folder)
        chosen = _chosen_columns(keys[""].get("columns", {}))
    except InputError as error:
        problems.refuse(error)
        records = []
    else:
        entries = list_entries(keys[""].get("records"), chosen, folder, root, problems)
        variables = [*options.covariates, *options.predictors]
        entries = with_ambiguous_columns(entries, variables, shared, problems)
        records = with_own_tables(make_records(entries, shared, problems), problems)
    columns = own_columns(records)
    if records:
        options, records = _with_variables(options, records, columns, problems)
    warnings = tuple(dict.fromkeys(problems.warnings))
    settings = resolve_settings(shared)
    if settings.corrections and Path(settings.corrections).is_dir():
        # Each record now has its own table from there, or none.
        settings = settings.model_copy(update={"corrections": None})
    return Study(path, options, quality, settings, records, columns, warnings), problems


def refuse(study: Study, problems: Problems) -> None:
    """Raise an `InputError` if there are problems. One that recurs in many rows stands once."""
    lines = [
        f"- {_where(list(dict.fromkeys(places)))}{line}"
        for cause, places in problems.errors.items()
        for line in cause.splitlines()
    ]
    if lines:
        name = study.path.name if study.path else "The study"
        raise InputError("\n".join([f"{name} has {counted(len(lines), 'problem')}:", *lines]))


def _where(places: list[Place]) -> str:
    if not places:
        return ""
    first, *others = places
    also = listing(place.number if place.title == first.title else place for place in others)
    return f"{first}{f' (also {also})' if also else ''}: "


def _content(config: Config) -> tuple[Path | None, Mapping[str, Any]]:
    if isinstance(config, Mapping):
        return None, config
    if not isinstance(config, str | os.PathLike):
        raise InputError(
            f"A study's config is the path of a TOML file or a dict, not {type(config).__name__}. "
            'For a table of records, pass {"records": table}.'
        )
    path = Path(config).expanduser()
    try:
        return path.resolve(), read_toml(path)
    except InputError:
        if path.suffix.lower() not in TABLE_SUFFIXES:
            raise
        raise InputError(
            f"{path} is a table, not a config. Write a config with ecgspca init, and put "
            f'records = "{path.name}" in it.'
        ) from None


def _sorted_keys(content: Mapping[str, Any], problems: Problems) -> dict[str, dict[str, Any]]:
    """Return the keys by the heading that they belong under, wherever they were written."""
    keys: dict[str, dict[str, Any]] = {heading: {} for heading in _KEYS}
    every = [key for names in _KEYS.values() for key in names]
    for heading in _KEYS:
        table = content.get(heading, {}) if heading else content
        if not isinstance(table, Mapping):
            problems.refuse(f"{heading} must be a table: write [{heading}] on a line of its own.")
            continue
        for key, value in table.items():
            # An unknown setting gets its message from the settings.
            unknown = "settings" if heading == "settings" else None
            home = next((name for name, names in _KEYS.items() if key in names), unknown)
            if home is None or (heading, home) == ("quality", "settings"):
                near = _KEYS[heading] if heading else every
                hint = did_you_mean(str(key), near) or f" Known: {', '.join(_KEYS[heading])}."
                problems.refuse(
                    f"Unknown key {key!r}{f' under [{heading}]' if heading else ''}.{hint}"
                )
                continue
            if home != heading and home:
                what = "a setting" if home == "settings" else "a limit"
                problems.refuse(f"{key} is {what}, and must stand below the line [{home}].")
            elif home != heading:
                problems.refuse(f"{key} must stand above the line [{heading}].")
            keys[home].setdefault(key, value)
    return keys


def _chosen_columns(given: Any) -> dict[str, Column]:
    if not isinstance(given, Mapping):
        raise InputError("columns must be a table: write [columns] on a line of its own.")
    if misplaced := [key for key in given if key in _KEYS[""]]:
        raise InputError(f"{listing(misplaced)} must stand above the line [columns].")
    return {name: read_column(name, column) for name, column in given.items()}


def _valid(group: type[_Keys], given: Mapping[str, Any], problems: Problems) -> _Keys:
    """Return a group of keys with those of the given values that are allowed."""
    valid = {}
    for key in (key for key in group.model_fields if key in given):
        value = os.fspath(given[key]) if isinstance(given[key], os.PathLike) else given[key]
        is_list = key in ("measures", "covariates", "predictors")
        value = [value] if is_list and isinstance(value, str) else value
        try:
            valid[key] = getattr(group.model_validate({key: value}), key)
        except ValidationError as error:
            cause = error.errors()[0]["msg"].removeprefix("Value error, ")
            problems.refuse(f"{key} = {value!r} is not allowed: {cause.lower()}.")
    return group(**valid)


def _is_number(name: str) -> bool:
    measure = measure_named(name)
    return measure is not None and measure.kind not in ("text", "flag")


_NUMBERS = [*filter(_is_number, (measure.name for measure in MEASURES)), "pc_1_sd", "cohort_1_sd"]


def _check_measures(options: Options, problems: Problems) -> None:
    for name in options.measures or ():
        if not _is_number(name):
            what = "is not a number" if measure_named(name) else "is not known"
            problems.refuse(
                f"measures has {name!r}, which {what}.{did_you_mean(name, _NUMBERS)} A study can "
                "compare any measure that is a number, such as "
                f"{listing(DEFAULT_FAMILIES['primary'])}."
            )


def _with_variables(
    options: Options, records: list[Record], columns: dict[str, str], problems: Problems
) -> tuple[Options, list[Record]]:
    """Find the covariates and predictors among the columns and measures, and read their cells."""
    titles: dict[str, str] = {}
    for key in ("covariates", "predictors"):
        for name in getattr(options, key):
            title = _title(name, key, columns, problems)
            if title is None or titles.get(title) == key:
                continue
            if titles.setdefault(title, key) != key:
                problems.refuse(f"{name!r} is both a covariate and a predictor. Choose one.")
            elif title in columns:
                continuous = key == "predictors"
                records = with_variable(records, columns[title], problems, continuous=continuous)
    named = {
        key: tuple(t for t in titles if titles[t] == key) for key in ("covariates", "predictors")
    }
    return options.model_copy(update=named), records


def _title(name: str, key: str, columns: dict[str, str], problems: Problems) -> str | None:
    """Return the column of the results that a covariate or predictor means."""
    text = plain_text(name)
    if _is_number(text):
        if own := next((title for title, given in columns.items() if given == text), None):
            problems.warn(
                f"In {key}, {text} is ecgspca's measure. For your own column of that name, write "
                f"{own}."
            )
        return text
    exact = [title for title, given in columns.items() if text in (title, given)]
    alike = exact or [title for title in columns if title.casefold() == text.casefold()]
    if len(alike) == 1:
        return alike[0]
    if text in LABELS:
        hint = " Group and condition are in every model, and the patient is its unit."
    elif text in Settings.model_fields:
        hint = " To adjust for a setting, repeat it in a column of another name."
    else:
        hint = did_you_mean(text, [*columns, *_NUMBERS])
    problems.refuse(
        f"{key} has {name!r}, which is neither a measure nor one of your own columns with a value "
        f"({listing(columns) or 'there are none'}).{hint}"
    )
    return None


def _shared_settings(given: dict[str, Any], problems: Problems) -> dict[str, Any]:
    """Return the settings that are sound, so that a fault here is not blamed on every row."""
    try:
        resolve_settings(given)
    except InputError as error:
        problems.refuse(error, Place("[settings]"))
    else:
        return given
    sound: dict[str, Any] = {}
    for name, value in given.items():
        try:
            resolve_settings(sound, {name: value})
        except InputError:
            continue
        sound[name] = value
    return sound
