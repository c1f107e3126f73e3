"""Comparing groups, and conditions within patients, with the patient as the unit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ecgspca.settings import Settings
from ecgspca.study import caveats
from ecgspca.study.options import MEASURES, unit_of
from ecgspca.study.statistics import ALPHA, holm, rank_sum_test, signed_rank_test

#: More groups or conditions than this are a mistaken column rather than a design.
MOST_LEVELS = 12
_TEXT_COLUMNS = ["kind", "within", "lead", "measure", "unit", "a", "b", "test"]
_NUMBER_COLUMNS = [
    *(f"{name}_{side}" for side in "ab" for name in ("median", "q1", "q3")),
    *("difference", "ci_low", "ci_high", "rank_biserial", "statistic", "p_value", "p_holm"),
]
_COLUMNS = [*_TEXT_COLUMNS, "n_a", "n_b", *_NUMBER_COLUMNS, "note"]
# For each kind: the column that is compared, the one that is held fixed, and the test.
_KINDS = {
    "groups": ("group", "condition", "Mann-Whitney"),
    "conditions": ("condition", "group", "Wilcoxon signed-rank"),
}


@dataclass(frozen=True)
class _Contrast:
    """Two sets of records to compare, failed ones included."""

    kind: str
    within: str
    lead: str
    sides: dict[str, pd.DataFrame]


def patient_values(rows: pd.DataFrame, measures: Sequence[str], *, by_lead: bool) -> pd.DataFrame:
    """Return the mean of each patient's analysed records in each condition: what is tested."""
    keys = ["patient", "group", "condition", *(["lead"] if by_lead else [])]
    grouped = _comparable(rows, measures).query("status == 'ok'").groupby(keys, sort=False)
    table = grouped[list(measures)].mean()
    table.insert(0, "n_records", grouped.size())
    return table.reset_index()


def compare(
    rows: pd.DataFrame, measures: Sequence[str], settings: Mapping[str, Settings], *, by_lead: bool
) -> pd.DataFrame:
    """Return the table of comparisons.csv.

    Parameters
    ----------
    rows : DataFrame
        One for each record or, with `by_lead`, for each lead of each record.
    measures : sequence of str
    settings : dict
        Each record's, by its id.
    """
    unit, rows = common_unit(rows), _comparable(rows, measures)
    tests = []
    for contrast in _contrasts(rows, by_lead):
        notes = caveats.differences(contrast.sides, settings, unit)
        # A measure that no record has, such as a cohort mode's in another lead, is no test.
        present = rows.loc[rows["lead"] == contrast.lead] if by_lead else rows
        for measure in (name for name in measures if present[name].notna().any()):
            test = _test(contrast, measure)
            test |= {"unit": unit_of(measure, unit), "note": " ".join([*test["notes"], *notes])}
            tests.append(test)
    table = pd.DataFrame(tests, columns=[*_COLUMNS, "smallest_p"])
    table = table.astype(dict.fromkeys([*_NUMBER_COLUMNS, "smallest_p"], float))
    for _, family in table.groupby("kind"):
        table.loc[family.index, "p_holm"] = holm(family["p_value"].to_numpy())
        _note_small_family(table, family)
    kinds = dict.fromkeys([*_TEXT_COLUMNS, "note"], str) | {"n_a": int, "n_b": int}
    return table[_COLUMNS].astype(kinds)


def common_unit(rows: pd.DataFrame) -> str:
    """Return the unit in which records are compared: mV if any has it, or else the commonest."""
    units = rows.loc[rows["status"] == "ok", "unit"]
    return "mV" if units.empty or (units == "mV").any() else str(units.mode().iloc[0])


def levels(rows: pd.DataFrame, column: str) -> list[str]:
    """Return a column's labels in the order of their first appearance."""
    return [label for label in dict.fromkeys(rows[column]) if label]


def _comparable(rows: pd.DataFrame, measures: Sequence[str]) -> pd.DataFrame:
    """Blank the amplitudes of records in another unit, which no test may mix in."""
    values = rows.reindex(columns=list(measures)).astype(float)
    amplitudes = [name for name in measures if MEASURES[name][1] == "signal"]
    values.loc[rows["unit"] != common_unit(rows), amplitudes] = np.nan
    return rows.assign(**values)


def _contrasts(rows: pd.DataFrame, by_lead: bool) -> Iterator[_Contrast]:
    if max(len(levels(rows, "group")), len(levels(rows, "condition"))) > MOST_LEVELS:
        return
    for kind, (compared, fixed, _) in _KINDS.items():
        for within in levels(rows, fixed) or [""]:
            for lead in levels(rows, "lead") if by_lead else [""]:
                chosen = rows[rows[fixed] == within]
                if by_lead:  # A record that failed as a whole is missing from every lead.
                    chosen = chosen[chosen["lead"].isin([lead, ""])]
                present = [x for x in levels(rows, compared) if (chosen[compared] == x).any()]
                for pair in combinations(present, 2):
                    sides = {label: chosen[chosen[compared] == label] for label in pair}
                    yield _Contrast(kind, within, lead, sides)


def _test(contrast: _Contrast, measure: str) -> dict[str, Any]:
    a, b = (side.groupby("patient")[measure].mean().dropna() for side in contrast.sides.values())
    notes = []
    if contrast.kind == "conditions":
        if unpaired := len(a.index.symmetric_difference(b.index)):
            notes.append(caveats.unpaired(unpaired))
        a, b = a.align(b, join="inner")
    row = {"kind": contrast.kind, "within": contrast.within, "lead": contrast.lead}
    row |= {"measure": measure, "test": _KINDS[contrast.kind][2]}
    result: dict[str, Any] = row | dict(zip("ab", contrast.sides, strict=True))
    for side, values in (("a", a), ("b", b)):
        quartiles = values.quantile([0.25, 0.5, 0.75]).to_numpy()
        result |= dict(zip((f"q1_{side}", f"median_{side}", f"q3_{side}"), quartiles, strict=True))
        result[f"n_{side}"] = len(values)
    if a.empty or b.empty:
        return result | {"notes": [caveats.NO_PATIENTS, *notes]}
    run = rank_sum_test if contrast.kind == "groups" else signed_rank_test
    test = run(a.to_numpy(), b.to_numpy())
    small = [caveats.TOO_SMALL] if test.smallest_p > ALPHA else []
    return result | asdict(test) | {"notes": [*small, *notes]}


def _note_small_family(table: pd.DataFrame, family: pd.DataFrame) -> None:
    count = int(family["p_value"].notna().sum())
    if family["smallest_p"].min() * count > ALPHA:
        rows = family.index[family["smallest_p"] <= ALPHA]
        note = caveats.too_small_for(count)
        table.loc[rows, "note"] = [f"{note} {rest}".strip() for rest in table.loc[rows, "note"]]
