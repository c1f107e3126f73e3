"""From the records' outcomes to a study's tables: of records, of patients and of groups."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ecgspca._util.text import listing
from ecgspca.io.lead_names import bare_name
from ecgspca.results.measures import Measure, measure_named, measures_table
from ecgspca.storage.study import RECORDS
from ecgspca.study.config import Quality, Study
from ecgspca.study.records import BACK, COUNTS, FRONT, Record

#: What describes a patient's recordings, whichever measures are compared.
DESCRIPTIVE = (
    "heart_rate_bpm", "sdnn_ms", "noise_rms", "qrs_height", "t_amplitude", "n_used",
    "alternans_present",
)  # fmt: skip
# Columns that a study in which every record failed has too.
_ALWAYS = ("lead", "fs", "unit", "n_detected", "total_variability", *DESCRIPTIVE)
# The columns that hold numbers, but no measure of one lead.
_OTHER_NUMBERS: dict[str, Any] = {"start": float, "duration": float} | dict.fromkeys(
    COUNTS, "Int64"
)
_CHARACTERISTICS = {
    **dict.fromkeys(("group", "condition", "variable", "level", "unit"), str),
    **dict.fromkeys(("n", "n_missing", "n_level"), "Int64"),
    **dict.fromkeys(("median", "q1", "q3"), float),
}


def levels(rows: pd.DataFrame, column: str) -> list[str]:
    """Return a column's labels in the order of their first appearance."""
    return [label for label in dict.fromkeys(rows[column]) if label]


def lead_label(name: str) -> str:
    """Return one spelling for a lead that devices call "II", "ECG II" or "Lead II"."""
    return (bare_name(name) or name).upper() or "unnamed"


def common_unit(rows: pd.DataFrame) -> str:
    """Return the unit in which records are compared: mV if any has it, or else the commonest."""
    units = rows.loc[rows["status"] != "failed", "unit"]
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
    rows: pd.DataFrame, measures: Sequence[str], own: pd.DataFrame, *, by_lead: bool
) -> pd.DataFrame:
    """Return the mean of each patient's analysed records in each condition: what is tested.

    Parameters
    ----------
    rows : DataFrame
        One for each record or, with `by_lead`, for each lead of each record.
    measures : sequence of str
    own : DataFrame
        The user's own columns, with the records' ids as index. Texts that differ between a
        patient's records are joined.
    """
    keys = ["patient", "group", "condition", *(["lead"] if by_lead else [])]
    names = list(dict.fromkeys([*measures, *DESCRIPTIVE]))
    analysed = comparable(rows, names).loc[rows["status"] == "ok", ["id", *keys, *names]]
    grouped = analysed.join(own, on="id").groupby(keys, sort=False)
    table = grouped[names].mean()
    table.insert(0, "n_records", grouped.size())
    for name, kind in own.dtypes.items():
        column = grouped[name]
        if kind.kind in "fi":
            # The mean of equal values can differ from them in the last digit.
            values = column.mean().where(column.nunique() > 1, column.first())
            table[name] = _whole_if_possible(values.astype(float))
        else:
            texts = column.agg(lambda cells: "; ".join(dict.fromkeys(filter(None, cells))))
            table[name] = texts.astype(str)
    return table.reset_index()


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
    own = results.set_index("id")[[name for name in variables if name not in measures]]
    patients, unit = patient_table(results, measures, own, by_lead=False), common_unit(results)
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
    noise = comparable(rows, ["noise_rms"])["noise_rms"]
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
    judged = rows.copy()
    for index in rows.index[rows["status"] == "ok"]:
        faults = [
            f"{subject} is {'not known' if np.isnan(values[index]) else f'{values[index]:.6g}'} "
            f"({name} = {limit:g})"
            for name, limit, subject, values, met in checks
            if not met[index]
        ]
        if faults:
            reason = f"Outside the quality limits: {listing(faults)}."
            judged.loc[index, ["status", "error"]] = ["excluded", reason]
    return judged


def _results(study: Study, outcomes: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Return a row for each record, with the user's own columns after its labels."""
    measures = _measure_names([outcome.get("measures", {}) for outcome in outcomes])
    rows = (
        _row(record, outcome)
        | outcome.get("measures", {})
        | {
            "start": record.settings.start,
            "duration": record.settings.duration,
            "warnings": outcome.get("warnings"),
            "source": record.source,
            "folder": "" if "error" in outcome else f"{RECORDS}/{record.folder}",
        }
        for record, outcome in zip(study.records, outcomes, strict=True)
    )
    table = _typed(rows, [*FRONT, *measures, *BACK])
    own = {
        title: _own_column([record.data.get(name) for record in study.records])
        for title, name in study.own_columns.items()
    }
    parts = [table[list(FRONT)], pd.DataFrame(own), table.drop(columns=list(FRONT))]
    return pd.concat(parts, axis="columns")


def _leads(records: Sequence[Record], outcomes: Sequence[dict[str, Any]]) -> pd.DataFrame:
    spellings: dict[str, str] = {}
    rows = []
    for record, outcome in zip(records, outcomes, strict=True):
        leads = pd.DataFrame(outcome.get("leads"), dtype=object).to_dict("records")
        leads = leads or [outcome.get("measures", {})]
        names = [lead.get("lead") or "unnamed" for lead in leads]
        # One device's aVR is another's "ECG AVR", but two leads of one record must stay two.
        keys = [lead_label(name) for name in names]
        keys = keys if len(set(keys)) == len(keys) else names
        for lead, name, key in zip(leads, names, keys, strict=True):
            shared = "" if "error" in outcome else spellings.setdefault(key, name)
            rows.append(_row(record, outcome) | lead | {"lead": shared})
    return _typed(rows, [*FRONT, *(name for name in _measure_names(rows) if name not in FRONT)])


def _row(record: Record, outcome: dict[str, Any]) -> dict[str, Any]:
    labels = {name: getattr(record, name) for name in ("id", "patient", "group", "condition")}
    status = "failed" if "error" in outcome else "ok"
    return labels | {"status": status, "error": outcome.get("error")}


def _measure_names(rows: Sequence[dict[str, Any]]) -> list[str]:
    fullest = max(rows, key=len)
    return list(dict.fromkeys([*fullest, *(name for row in rows for name in row), *_ALWAYS]))


def _typed(rows: Iterable[dict[str, Any]], names: list[str]) -> pd.DataFrame:
    table = measures_table([{name: row.get(name) for name in names} for row in rows])
    for name in names:
        if name in _OTHER_NUMBERS:
            table[name] = table[name].astype(_OTHER_NUMBERS[name])
        elif not measure_named(name) or declared(name).kind == "text":
            table[name] = table[name].astype(object).fillna("").astype(str)
    return table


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
