"""A study's numbers as people read them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import pandas as pd

from ecgspca.study.options import MEASURES
from ecgspca.study.wording import counted

if TYPE_CHECKING:
    from ecgspca.study.result import StudyResult

NOTHING = "–"
_SMALLEST_P = 0.0001


def shown_unit(unit: str) -> tuple[float, str]:
    """Return the factor and the unit in which to show a measure: variation is a few µV."""
    return (1000.0, "µV") if unit == "mV" else (1.0, unit)


def number(value: Any, scale: float = 1.0) -> str:
    """Return three significant digits without an exponent, and a true minus sign."""
    if pd.isna(value):
        return NOTHING
    value = float(f"{value * scale:.3g}") if abs(value * scale) < 100 else value * scale
    decimals = max(0, 2 - math.floor(math.log10(abs(value)))) if value else 0
    return f"{value:.{decimals}f}".replace("-", "−")


def p_text(p_value: float) -> str:
    """Return a p-value with enough digits to see on which side of 0.05 it lies."""
    if pd.isna(p_value):
        return NOTHING
    if p_value < _SMALLEST_P:
        return f"< {_SMALLEST_P}"
    return f"{p_value:#.{3 if 0.045 < p_value < 0.055 else 2}g}"


def headline(result: StudyResult) -> str:
    """Return how many records and patients were analysed."""
    table = result.results
    patients = table.loc[table["status"] == "ok", "patient"].nunique()
    done = len(table) - result.n_failed
    return f"{done} of {counted(len(table), 'record')} analysed, of {counted(patients, 'patient')}."


def contrast_title(row: Any) -> str:
    """Return what a row of the comparisons compares."""
    scope = [row.within, row.lead and f"lead {row.lead}"]
    return ", ".join(filter(None, [f"{row.b} against {row.a}", *scope]))


def measure_title(row: Any) -> str:
    """Return a comparison's measure with the unit that it is shown in."""
    return f"{MEASURES[row.measure][0]} ({shown_unit(row.unit)[1]})"


def difference_text(row: Any) -> str:
    """Return a comparison's estimate with its interval."""
    scale = shown_unit(row.unit)[0]
    interval = f" ({number(row.ci_low, scale)} to {number(row.ci_high, scale)})"
    return number(row.difference, scale) + ("" if pd.isna(row.ci_low) else interval)


def brief_table(comparisons: pd.DataFrame) -> pd.DataFrame:
    """Return the comparisons in a few columns of text."""
    return pd.DataFrame(
        {
            "Comparison": contrast_title(row),
            "Measure": measure_title(row),
            "Patients": f"{row.n_b}, {row.n_a}" if row.kind == "groups" else str(row.n_a),
            "Difference (95% CI)": difference_text(row),
            "p (Holm)": p_text(row.p_holm),
        }
        for row in comparisons.itertuples()
    )
