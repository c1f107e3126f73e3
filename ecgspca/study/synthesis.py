"""From the outcomes of a study's records to its result, with its warnings."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ecgspca._util.running import Progress, software_versions
from ecgspca._util.text import counted, listing
from ecgspca.errors import Caveat, InputError
from ecgspca.measures.qt import SHORT_RECORD
from ecgspca.results.measures import ARTEFACT_NAMES
from ecgspca.results.study import CohortModes, StudyResult
from ecgspca.settings import Settings
from ecgspca.storage.study import RECORDS, read_curves
from ecgspca.study import tables
from ecgspca.study.cohort import find_cohort_modes, group_curves
from ecgspca.study.comparisons import compare
from ecgspca.study.config import Study
from ecgspca.study.models import Design, fit_models
from ecgspca.study.records import MOST_LEVELS
from ecgspca.study.tables import common_unit, label_in_text, lead_label, levels

# Above this share a mode is one patient's rather than the cohort's. Among fewer patients than
# this, such a share is no surprise.
_DOMINANT_SHARE, _DOMINANCE_FROM = 0.5, 5
# Halves that agree less than this share under two thirds of a mode's variance.
_REPLICATED = 0.8
# Enough records to move a quartile of every group.
_MANY_RECORDS = 0.25
# Records can be pooled only if they agree in these settings.
_LAYOUT = ("n_points", "r_position", "timebase", "adjust")
# With several leads, this joins the measures that are primary if a config names none.
_JOINT_PRIMARY = "joint_sdqt_net_ms"


def synthesize(
    study: Study, outcomes: list[dict[str, Any]], folder: Path, progress: Progress
) -> StudyResult:
    """Tabulate the outcomes, pool the curves, and run the tests and models. `methods` is empty."""
    options, families = study.options, study.options.families
    results, by_lead = tables.record_tables(study, outcomes)
    if not options.measures and _JOINT_PRIMARY in results:
        primary = {name: family for name, family in families.items() if family == "primary"}
        families = primary | {_JOINT_PRIMARY: "primary"} | families
    warnings = [*study.warnings, *_design_warnings(results), *_artefact_warnings(results)]
    pooled, settings = _poolable(study, results, by_lead)
    modes, curves, curves_of = None, None, partial(read_curves, folder)
    if len(pooled):
        curves = group_curves(pooled, curves_of)
    if len(pooled) and options.has_cohort_modes:
        try:
            with threadpool_limits(1):  # As in the workers, so that no digit depends on the cores.
                unit = common_unit(results)
                modes, sds, largest = find_cohort_modes(pooled, curves_of, unit, settings, progress)
        except InputError as error:
            warnings.append(Caveat("cohort", f"The cohort modes could not be computed. {error}"))
        else:
            results = _with_sds(results, pooled, sds)
            by_lead = None if by_lead is None else _with_sds(by_lead, pooled, sds)
            warnings += [
                *_pooling_warnings(results, pooled),
                *_mode_warnings(modes, largest, families),
            ]
    variables = [*options.covariates, *options.predictors]
    measures = [*families, *(name for name in variables if name not in study.own_columns)]
    by_patient = tables.patient_table(results, measures, list(study.own_columns), by_lead)
    warnings += _missing_warnings(by_patient, list(families), options.record_results)
    warnings += _short_warnings(results, families)
    by_id = {record.id: record.settings for record in study.records}
    comparisons = compare(results, families, by_id, by_lead)
    models, model_warnings = fit_models(by_patient, _design(study, results, families))
    return StudyResult(
        name=options.name,
        folder=folder,
        results=results,
        by_patient=by_patient,
        by_lead=by_lead,
        comparisons=comparisons.table,
        cohort_modes=modes,
        measures=tuple(families),
        methods="",
        warnings=(*comparisons.warnings, *model_warnings, *warnings),
        versions=software_versions()
        | ({"statsmodels": version("statsmodels")} if len(models) else {}),
        settings=study.settings.model_dump(),
        models=models,
        flow=tables.flow_table(results),
        characteristics=tables.characteristics_table(results, variables),
        group_curves=curves,
        secondary=tuple(name for name, family in families.items() if family == "secondary"),
        covariates=options.covariates,
        predictors=options.predictors,
        notes=comparisons.notes,
    )


def _design(study: Study, results: pd.DataFrame, families: dict[str, str]) -> Design:
    """Ask for models where a rank test cannot answer: with variables, or groups in conditions."""
    options = study.options
    groups, conditions = (tuple(levels(results, column)) for column in ("group", "condition"))
    variables = dict.fromkeys(options.covariates, "covariate")
    variables |= dict.fromkeys(options.predictors, "predictor")
    is_asked = variables or min(len(groups), len(conditions)) > 1
    is_possible = max(len(groups), len(conditions)) <= MOST_LEVELS
    primary = tuple(name for name, family in families.items() if family == "primary")
    measures = primary if is_asked and is_possible else ()
    return Design(measures, groups, conditions, variables, common_unit(results))


def _poolable(
    study: Study, results: pd.DataFrame, by_lead: pd.DataFrame | None
) -> tuple[pd.DataFrame, Settings]:
    """Return the analysed records in the common unit with the commonest layout, and settings."""
    usable = (results["status"] == "ok") & (results["unit"] == common_unit(results))
    if by_lead is not None:
        firsts = _first_leads(by_lead)
        usable &= results["id"].isin(firsts.loc[firsts["status"] == "ok", "id"])
    layouts = {
        index: tuple(getattr(record.settings, name) for name in _LAYOUT)
        for index, record in enumerate(study.records)
        if usable.iloc[index]
    }
    commonest = max(Counter(layouts.values()).items(), key=lambda item: item[1], default=((),))[0]
    chosen = [index for index, layout in layouts.items() if layout == commonest]
    layout = dict(zip(_LAYOUT, commonest, strict=False))
    places = [f"{RECORDS}/{study.records[index].folder}" for index in chosen]
    return results.iloc[chosen].assign(folder=places), study.settings.model_copy(update=layout)


def _first_leads(table: pd.DataFrame) -> pd.DataFrame:
    """Return the row of each record's first analysed lead, whose curves the cohort has."""
    return table[table["status"] != "failed"].drop_duplicates("id")


def _with_sds(table: pd.DataFrame, pooled: pd.DataFrame, sds: np.ndarray) -> pd.DataFrame:
    """Return a table with each record's SDs along the modes."""
    firsts = _first_leads(table)["id"]
    by_record = pd.DataFrame(sds, index=pooled["id"]).reindex(firsts)
    matched = by_record.set_axis(firsts.index).reindex(table.index).to_numpy()
    place = list(table.columns).index("start") if "start" in table else len(table.columns)
    table = table.copy(deep=False)
    for j, column in enumerate(matched.T):
        table.insert(place + j, f"cohort_{j + 1}_sd", column)
    return table


def _design_warnings(results: pd.DataFrame) -> Iterator[Caveat]:
    for column in ("group", "condition"):
        count = len(levels(results, column))
        if count > MOST_LEVELS:
            yield Caveat(
                "design",
                f"There are {count} {column}s, and nothing is compared beyond {MOST_LEVELS}. "
                f"Check the column {column}, or merge some.",
            )
        elif count and (blank := results.loc[results[column] == "", "id"].tolist()):
            text = (
                f"These records have no {column}, so they are in no comparison: {listing(blank)}."
            )
            yield Caveat("design", text)
    if excluded := results.loc[results["status"] == "excluded", "id"].tolist():
        text = f"These records are outside the quality limits, and in no test: {listing(excluded)}."
        yield Caveat("excluded", text)
    analysed = results[results["status"] == "ok"]
    if warned := analysed.loc[analysed["warnings"] != "", "id"].tolist():
        text = (
            f"results.csv has warnings about {counted(len(warned), 'record')}: {listing(warned)}."
        )
        yield Caveat("records", text)
    repeats = analysed.groupby(["patient", "condition"], sort=False).size()
    if repeated := list(dict.fromkeys(patient for patient, _ in repeats.index[repeats > 1])):
        yield Caveat(
            "design",
            "The patient is the unit of every test, so repeated records were averaged for "
            f"{'patient' if len(repeated) == 1 else 'patients'} {listing(repeated)}.",
        )


def _missing_warnings(
    patients: pd.DataFrame, measures: list[str], has_folders: bool
) -> Iterator[Caveat]:
    """Values are lost where records are short, noisy or flat, which need not be at random."""
    lacking: dict[tuple[str, ...] | None, list[str]] = {}
    for name in measures:
        if (missing := patients[name].isna()).all():
            lacking.setdefault(None, []).append(label_in_text(name))
        elif missing.any() and not name.startswith("cohort_"):
            who = tuple(patients["patient"][missing].unique())
            lacking.setdefault(who, []).append(label_in_text(name))
    sentences = [
        f"Values of {listing(names)} are missing for {listing(who)}."
        if who
        else f"No record has a value for {listing(names)}, so that is not compared."
        for who, names in lacking.items()
    ]
    if sentences:
        why = ["Each record's summary.json says why."] * has_folders
        yield Caveat("no value", " ".join([*sentences, *why]))


def _short_warnings(results: pd.DataFrame, measures: Iterable[str]) -> Iterator[Caveat]:
    is_short = results["warnings"].str.contains(SHORT_RECORD, regex=False)
    if is_short.any() and any("sdqt" in name or "qtvi" in name for name in measures):
        count = f"{is_short.sum():,} of {counted(len(results), 'record')}"
        yield Caveat("short_sdqt", f"QT was measured over only seconds in {count}. {SHORT_RECORD}")


def _artefact_warnings(results: pd.DataFrame) -> Iterator[Caveat]:
    """A group with steadier RR intervals would otherwise seem to have steadier beats."""
    analysed = results[results["status"] == "ok"]
    shares = analysed.reindex(columns=[f"pc_1_{name}" for name in ARTEFACT_NAMES])
    shares = shares.set_axis(list(ARTEFACT_NAMES), axis="columns").dropna(how="all")
    mostly = shares.sum(axis=1) > _DOMINANT_SHARE
    if len(shares) and mostly.mean() >= _MANY_RECORDS:
        cause = ARTEFACT_NAMES[str(shares[mostly].sum().idxmax())]
        yield Caveat(
            "artefact",
            f"In {mostly.sum():,} of {counted(len(shares), 'record')}, PC1 is mostly an artefact "
            f"of preprocessing, chiefly {cause}. Shape variability is free of it, but the plain "
            "variabilities, the components and the cohort modes are not. The setting adjust = true "
            "takes it out of the components and the modes.",
        )


def _pooling_warnings(results: pd.DataFrame, pooled: pd.DataFrame) -> Iterator[Caveat]:
    others = results.loc[(results["status"] == "ok") & ~results["id"].isin(pooled["id"]), "id"]
    if len(others):
        yield Caveat(
            "cohort",
            f"The cohort modes and the groups' curves leave out {listing(others)}, whose unit, "
            "n_points, r_position, timebase or adjust is not that of the rest, or whose first "
            "lead has too few beats or is outside the quality limits.",
        )
    leads = Counter(map(lead_label, pooled["lead"]))
    if len(leads) > 1:
        tally = listing(f"{count} × {lead}" for lead, count in leads.most_common())
        yield Caveat("cohort", f"The cohort modes pool different leads: {tally}.")


def _mode_warnings(
    modes: CohortModes, largest: list[str], compared: dict[str, str]
) -> Iterator[Caveat]:
    if modes.n_patients < _DOMINANCE_FROM or modes.agreement is None:
        return
    for j, share in enumerate(modes.largest_patient_share, start=1):
        if share > _DOMINANT_SHARE:
            text = f"Patient {largest[j - 1]} alone gives {share:.0%} of cohort mode {j}."
            yield Caveat("cohort", text)
        # The report shows how well every mode replicates. One that a test rests on must.
        if f"cohort_{j}_sd" in compared and modes.agreement[j - 1] < _REPLICATED:
            yield Caveat(
                "cohort",
                f"Cohort mode {j} does not replicate: between halves of the patients its cosine "
                f"is {modes.agreement[j - 1]:.2f}.",
            )
