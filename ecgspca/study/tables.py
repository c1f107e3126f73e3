"""From the records' outcomes to a study's tables: of records, of patients and of groups."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from ecgspca._util.text import listing
from ecgspca.io.lead_names import bare_name
from ecgspca.results.measures import MEASURES, Measure, measure_named
from ecgspca.storage.study import RECORDS
from ecgspca.study.config import Quality, Study
from ecgspca.study.records import BACK, COUNTS, FRONT, Record

#: A record's beat-to-beat change, split by its cause.
CAUSES = ("shape_breathing", "shape_heart_rate", "shape_drift", "shape_other")
#: What describes a patient's recordings, whichever measures are compared.
DESCRIPTIVE = (
    "heart_rate_bpm", "sdnn_ms", "noise_rms", "qrs_height", "t_amplitude", "n_used",
    "alternans_present", *CAUSES,
)  # fmt: skip
# Columns that a study in which every record failed has too.
_ALWAYS = ("lead", "fs", "unit", "n_detected", "total_variability", *DESCRIPTIVE)
# The columns that hold numbers, but no measure of one lead.
_OTHER_NUMBERS: dict[str, Any] = {"start": float, "duration": float} | dict.fromkeys(
    COUNTS, "Int64"
)
_TYPES = {"number": float, "size": float, "count": "Int64", "flag": "boolean"}
_LABELS = ["patient", "group", "condition"]
_CHARACTERISTICS = {
    **dict.fromkeys(("group", "condition", "variable", "level", "unit"), str),
    **dict.fromkeys(("n", "n_missing", "n_level"), "Int64"),
    **dict.fromkeys(("median", "q1", "q3"), float),
}


def levels(rows: pd.DataFrame, column: str) -> list[str]:
    """Return a column's labels in the order of their first appearance."""
    return [label for label in rows[column].unique() if label]


def is_joint(name: str) -> bool:
    """Tell whether a measure is of all of a record's leads at once."""
    return name.startswith("joint_") and measure_named(name) is not None


def limit_of(name: str) -> str | None:
    """Return the column with the upper limit of a measure that noise can lower."""
    limit = name.replace("_net_", "_") if "_net_" in name else f"{name}_high"
    return limit if measure_named(limit) else None


def with_limits(names: Iterable[str]) -> list[str]:
    """Return measures, each followed by its upper limit if it has one."""
    return list(dict.fromkeys(x for name in names for x in (name, limit_of(name)) if x))


def label_in_text(name: str) -> str:
    """Return a column's label for running text, where only such as QRS keep their capitals."""
    measure = measure_named(name)
    return re.sub("^[A-Z][a-z]", lambda start: start[0].lower(), measure.label) if measure else name


def lead_label(name: str) -> str:
    """Return one spelling for a lead that devices call "II", "ECG II" or "Lead II"."""
    return (bare_name(name) or name).upper() or "unnamed"


def common_unit(rows: pd.DataFrame) -> str:
    """Return the unit in which records are compared: mV if any has it, or else the commonest."""
    units = rows["unit"][(rows["status"] != "failed") & (rows["unit"] != "")]
    return "mV" if units.empty or (units == "mV").any() else str(units.mode().iloc[0])


def declared(name: str) -> Measure:
    """Return the measure of a name that is known to be one."""
    if (measure := measure_named(name)) is None:
        raise KeyError(name)
    return measure


def unit_of(name: str, signal_unit: str) -> str:
    """Return the unit of a column in the tables, which is "" for one of the user's own."""
    unit = measure.unit if (measure := measure_named(name)) else ""
    return signal_unit if unit == "signal" else unit


def comparable(rows: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Return rows with these measures, less the amplitudes in another unit than the common one."""
    names = list(dict.fromkeys(names))
    values = rows.reindex(columns=names).astype(float)
    amplitudes = [name for name in names if unit_of(name, "signal") == "signal"]
    values.loc[rows["unit"] != common_unit(rows), amplitudes] = np.nan
    return pd.concat([rows.drop(columns=names, errors="ignore"), values], axis="columns")


def record_tables(
    study: Study, outcomes: Sequence[dict[str, Any]]
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Return the tables of results.csv and, if any record has several leads, of by_lead.csv."""
    results = _results(study, outcomes)
    if not any("leads" in outcome for outcome in outcomes):
        return _judged(results, study.quality), None
    by_lead = _judged(_leads(study.records, outcomes), study.quality)
    # Each lead is judged on its own, and a record stays in the study while any of them does.
    kept = results["id"].isin(by_lead.loc[by_lead["status"] == "ok", "id"])
    judged = _judged(results, study.quality)
    results.loc[~kept, ["status", "error"]] = judged.loc[~kept, ["status", "error"]]
    return results, by_lead


def patient_table(
    results: pd.DataFrame,
    measures: Sequence[str],
    own: Sequence[str] = (),
    by_lead: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Return the mean of each patient's analysed records in each condition: what is tested.

    Parameters
    ----------
    results : DataFrame
    measures : sequence of str
    own : sequence of str
        The user's own columns. Texts that differ between a patient's records are joined.
    by_lead : DataFrame, optional
        If given, each lead has a row, and the joint measures stand on all of a patient's.
    """
    cells, measures = results.set_index("id")[list(own)], with_limits(measures)
    if by_lead is None:
        return _means(results, measures, cells, _LABELS)
    table = _means(by_lead, [m for m in measures if not is_joint(m)], cells, [*_LABELS, "lead"])
    if joint := list(dict.fromkeys(filter(is_joint, measures))):
        whole = _means(results, joint, cells, _LABELS)
        table = table.merge(whole[[*_LABELS, *joint]], how="left")
        # Ten seconds of a slow heart can have a joint QT, but too few beats for any one lead.
        is_there = whole.set_index(_LABELS).index.isin(table.set_index(_LABELS).index)
        if not is_there.all():
            table = pd.concat([table, whole[~is_there].assign(lead="")], ignore_index=True)
    return table


def _means(
    rows: pd.DataFrame, measures: Sequence[str], own: pd.DataFrame, keys: list[str]
) -> pd.DataFrame:
    names = list(dict.fromkeys([*measures, *DESCRIPTIVE]))
    values = comparable(rows.filter(dict.fromkeys([*FRONT, *keys, "unit", *names])), names)
    analysed = values.loc[rows["status"] == "ok", ["id", *keys, *names]].join(own, on="id")
    grouped = analysed.groupby(keys, sort=False)
    table = grouped[names].mean()
    table.insert(0, "n_records", grouped.size())
    for name, kind in own.dtypes.items():
        column = grouped[name]
        if kind.kind in "fi":
            # The mean of equal values can differ from them in the last digit.
            values = column.mean().where(column.nunique() > 1, column.first())
            table[name] = _whole_if_possible(values.astype(float))
        else:
            given = analysed[analysed[name] != ""].drop_duplicates([*keys, name])
            texts = (given[name] + "; ").groupby([given[key] for key in keys]).sum()
            table[name] = texts.str.removesuffix("; ").reindex(table.index).fillna("").astype(str)
    return table.reset_index()


def lead_tables(
    patients: pd.DataFrame, measures: Sequence[str]
) -> Iterator[tuple[str, pd.DataFrame, Sequence[str]]]:
    """Yield each lead, its rows of by_patient.csv and its measures. The joint ones have no lead."""
    if "lead" not in patients:
        yield "", patients, measures
        return
    yield "", patients.drop_duplicates(["patient", "condition"]), list(filter(is_joint, measures))
    for lead, rows in patients[patients["lead"] != ""].groupby("lead", sort=False):
        yield str(lead), rows, [name for name in measures if not is_joint(name)]


def flow_table(results: pd.DataFrame) -> pd.DataFrame:
    """Return each group's records from listed to analysed, and its patients at either end."""
    rows = []
    for group, records in results.groupby("group", sort=False):
        status, patients = records["status"], records["patient"]
        rows.append(
            {
                "group": group,
                "listed": len(records),
                "failed": (status == "failed").sum(),
                "excluded": (status == "excluded").sum(),
                "analysed": (status == "ok").sum(),
                "patients_listed": patients.nunique(),
                "patients_analysed": patients[status == "ok"].nunique(),
            }
        )
    return pd.DataFrame(rows)


def characteristics_table(results: pd.DataFrame, variables: Sequence[str]) -> pd.DataFrame:
    """Describe the analysed patients of each group in each condition, by their records' rows."""
    measures = [name for name in variables if measure_named(name)]
    own = [name for name in variables if name not in measures]
    patients, unit = patient_table(results, measures, own), common_unit(results)
    present = patients["alternans_present"]
    words = np.where(present.isna(), "", np.where(present > 0, "yes", "no"))
    patients["alternans_present"] = words
    rows = [
        {"group": group, "condition": condition, "variable": name, "unit": unit_of(name, unit)} | r
        for name in dict.fromkeys([*variables, *DESCRIPTIVE])
        for categories in [["yes"] if name == "alternans_present" else _categories(patients, name)]
        for (group, condition), part in patients.groupby(["group", "condition"], sort=False)
        for r in _described(part[name], categories)
    ]
    return pd.DataFrame(rows, columns=list(_CHARACTERISTICS)).astype(_CHARACTERISTICS)


def _categories(patients: pd.DataFrame, name: str) -> list[str]:
    return [] if patients[name].dtype.kind in "fi" else levels(patients, name)


def _described(values: pd.Series, categories: list[str]) -> Iterator[dict[str, Any]]:
    is_number = values.dtype.kind in "fi"
    known = values.dropna().astype(float) if is_number else values[values != ""]
    sizes = {"n": len(known), "n_missing": len(values) - len(known)}
    if is_number:
        quartiles = dict(
            zip(("q1", "median", "q3"), known.quantile([0.25, 0.5, 0.75]), strict=True)
        )
        yield sizes | quartiles | {"level": ""}
    for level in categories:
        yield sizes | {"level": level, "n_level": (known == level).sum()}


def _judged(rows: pd.DataFrame, quality: Quality) -> pd.DataFrame:
    """Return the rows with the status "excluded", and the reason, where a limit is not met."""
    noise = comparable(rows[["status", "unit", "noise_rms"]], ["noise_rms"])["noise_rms"]
    used = rows["n_used"].astype(float)
    checks = [
        (name, limit, subject, values, values >= limit if is_least else values <= limit)
        for name, subject, values, is_least in (
            ("min_beats", "n_used", used, True),
            (
                "min_used_share",
                "n_used / n_detected",
                used / rows["n_detected"].astype(float),
                True,
            ),
            ("max_noise_rms", f"noise_rms in {common_unit(rows)}", noise, False),
        )
        if (limit := getattr(quality, name)) is not None
    ]
    faults: dict[Any, list[str]] = {}
    for name, limit, subject, values, met in checks:
        for index, value in values[~met & (rows["status"] == "ok")].items():
            text = "not known" if np.isnan(value) else f"{value:.6g}"
            faults.setdefault(index, []).append(f"{subject} is {text} ({name} = {limit:g})")
    if not faults:
        return rows
    reasons = {i: f"Outside the quality limits: {listing(own)}." for i, own in faults.items()}
    error = pd.Series(reasons).reindex(rows.index).fillna(rows["error"]).astype(str)
    return rows.assign(status=rows["status"].mask(rows.index.isin(faults), "excluded"), error=error)


def _results(study: Study, outcomes: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Return a row for each record, with the user's own columns after its labels."""
    measures = [outcome.get("measures", {}) for outcome in outcomes]
    names = _in_order(chain(max(measures, key=len), *measures))
    columns = {name: [row.get(name) for row in measures] for name in names}
    rows = [
        _row(record, outcome)
        | {
            "start": record.settings.start,
            "duration": record.settings.duration,
            "warnings": outcome.get("warnings"),
            "source": record.source,
            "folder": f"{RECORDS}/{record.folder}"
            * (study.options.record_results and "error" not in outcome),
        }
        for record, outcome in zip(study.records, outcomes, strict=True)
    ]
    columns |= {name: [row[name] for row in rows] for name in (*FRONT, *BACK)}
    columns["event"] = [record.settings.event for record in study.records]
    table = _typed(columns, [*FRONT, *names, *["event"] * any(columns["event"]), *BACK])
    own = {
        title: _own_column([record.data.get(name) for record in study.records])
        for title, name in study.own_columns.items()
    }
    parts = [table[list(FRONT)], pd.DataFrame(own), table.drop(columns=list(FRONT))]
    return pd.concat(parts, axis="columns")


def _leads(records: Sequence[Record], outcomes: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Return a row for each lead. It is built by columns, since there can be 240,000 rows."""
    spellings: dict[str, str] = {}
    columns: dict[str, list[Any]] = {name: [] for name in FRONT}
    label = cache(lead_label)
    for record, outcome in zip(records, outcomes, strict=True):
        measures = outcome.get("measures", {})
        leads = outcome.get("leads") or {k: [v] for k, v in measures.items() if not is_joint(k)}
        names = [name or "unnamed" for name in leads.get("lead", [""])]
        # One device's aVR is another's "ECG AVR", but two leads of one record must stay two.
        keys = [label(name) for name in names]
        keys = keys if len(set(keys)) == len(keys) else names
        shared = [""] if "error" in outcome else list(map(spellings.setdefault, keys, names))
        labels = {name: [cell] * len(names) for name, cell in _row(record, outcome).items()}
        done = len(columns["id"])
        for name, cells in (labels | leads | {"lead": shared}).items():
            column = columns.setdefault(name, [])
            column += [None] * (done - len(column)) + cells
    return _typed(columns, _in_order(columns))


def _row(record: Record, outcome: dict[str, Any]) -> dict[str, Any]:
    labels = {name: getattr(record, name) for name in ("id", "patient", "group", "condition")}
    status = "failed" if "error" in outcome else "ok"
    return labels | {"status": status, "error": outcome.get("error")}


def _in_order(names: Iterable[str]) -> list[str]:
    """Return the columns that every study has and these, with a lead's measures as declared."""
    places = {name: place for place, name in enumerate([*FRONT, *(m.name for m in MEASURES)])}
    return sorted(dict.fromkeys([*names, *_ALWAYS]), key=lambda x: places.get(x, len(places)))


def _typed(columns: dict[str, list[Any]], names: list[str]) -> pd.DataFrame:
    """Move columns into a table, in which a measure has its own type. Short ones are filled up."""
    table, count = {}, len(columns["id"])
    for name in names:
        cells = columns.pop(name, [])
        measure = measure_named(name)
        kind = _OTHER_NUMBERS.get(name) or (measure and _TYPES.get(measure.kind))
        column = pd.Series(cells + [None] * (count - len(cells)), dtype=object)
        table[name] = column.astype(kind) if kind else column.fillna("").astype(str)
    return pd.DataFrame(table, copy=False)


def _own_column(cells: list[Any]) -> pd.Series:
    """Make a column numeric only if that loses nothing: 007 and 1.10 may be codes."""
    texts = ["" if cell is None else str(cell) for cell in cells]
    try:
        numbers = pd.Series([float(text or "nan") for text in texts])
    except ValueError:
        return pd.Series(texts, dtype=str)
    pairs = zip(texts, numbers.tolist(), strict=True)
    if all(not text or (text in (repr(x), f"{x:.15g}") and abs(x) < 2**53) for text, x in pairs):
        return _whole_if_possible(numbers)
    return pd.Series(texts, dtype=str)


def _whole_if_possible(numbers: pd.Series) -> pd.Series:
    return numbers.astype("Int64") if (numbers.dropna() % 1 == 0).all() else numbers
