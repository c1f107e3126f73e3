"""A study's numbers as people read them, and its findings in sentences."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ecgspca._util.text import counted, listing, p_text, small_unit
from ecgspca.errors import kind_of
from ecgspca.io.lead_names import written_name
from ecgspca.report.wording import label_of
from ecgspca.results.study import StudyResult
from ecgspca.study.comparisons import EXPLAINING, TOO_SMALL
from ecgspca.study.statistics import ALPHA
from ecgspca.study.tables import common_unit, label_in_text, limit_of, unit_of

NOTHING = "–"
#: The terms of a model that a study asks about. The others are adjusted for.
OF_INTEREST = ("group", "condition", "interaction", "predictor")
_FINDINGS_LISTED = 6


def shown_unit(unit: str) -> tuple[float, str]:
    """Return the factor and the unit in which a column reads well."""
    return (100.0, "%") if unit == "0 to 1" else small_unit(unit)


def column_unit(result: StudyResult, name: str) -> tuple[float, str]:
    """Return `shown_unit` for one of a study's columns."""
    return shown_unit(unit_of(name, common_unit(result.results)))


def with_unit(text: str, unit: str) -> str:
    """Return a title with its unit, if there is one."""
    return f"{text} ({unit})" if unit and unit != "beats" else text


def number(value: Any, scale: float = 1.0, like: float | None = None) -> str:
    """Return a value with the decimals that give it, or `like`, three significant digits."""
    if pd.isna(value) or math.isinf(value):
        return NOTHING
    size = abs(scale * (like or value))
    decimals = max(0, 2 - math.floor(math.log10(size))) if size else 0
    return f"{scale * value:z.{decimals}f}".replace("-", "−")


def row_numbers(row: Any, *columns: str) -> list[str]:
    """Return columns of a comparison in the unit that it is shown in, with the same decimals."""
    like = min((abs(x) for x in (row.median_a, row.median_b) if abs(x) > 0), default=None)
    if getattr(row, "median_high_a", 0) > 0:  # Beside its limit, a value near 0 has no more digits.
        like = row.median_high_a
    return [number(getattr(row, name), shown_unit(row.unit)[0], like) for name in columns]


def spread_text(median: str, q1: str, q3: str) -> str:
    """Return a median with its quartiles."""
    return f"{median} ({q1}{' to ' if q1.startswith('−') else '–'}{q3})"


def span_text(counts: Iterable[int]) -> str:
    """Return "18", or "14 to 18"."""
    ordered = sorted(set(counts))
    return " to ".join(f"{count:,}" for count in ordered[:1] + ordered[1:][-1:])


def headline(result: StudyResult) -> str:
    """Return how many records and patients were analysed."""
    done = result.results[result.results["status"] == "ok"]
    records, patients = counted(len(result.results), "record"), done["patient"].nunique()
    return f"{len(done):,} of {records} analysed, of {counted(patients, 'patient')}."


def contrast_title(a: object, b: object, within: object) -> str:
    """Return what is compared with what."""
    return f"{b} against {a}" + (f" ({within})" if within else "")


def measure_title(row: Any) -> str:
    """Return the measure of a comparison or model with its lead, and its unit unless a ratio."""
    unit = "" if row.unit == "ratio" else shown_unit(row.unit)[1]
    return with_unit(
        label_of(row.measure) + (f" in {written_name(row.lead)}" if row.lead else ""), unit
    )


def difference_text(row: Any) -> str:
    """Return a comparison's estimate with its interval."""
    estimate, low, high = row_numbers(row, "difference", "ci_low", "ci_high")
    return estimate if pd.isna(row.ci_low) else f"{estimate} ({low} to {high})"


def shown_models(result: StudyResult) -> pd.DataFrame:
    """Return the models with a `title` for each term, and estimates as they are shown.

    A number's effect is given for the power of ten nearest its SD, since one of a year or of a
    whole mV would be lost in rounding or mean nothing.
    """
    models = result.models.copy()
    titles, steps = [], []
    rows: Any = models.itertuples()
    for row in rows:
        step, name = 1.0, label_of(row.term)
        if row.kind == "interaction":
            title = row.term
        elif row.level:
            title = contrast_title(row.reference, row.level, row.within)
            title = f"{name}: {title}" if row.kind == "covariate" else title
        else:
            column = result.by_patient[row.term].dropna()
            step = 10.0 ** round(math.log10(column.std()))
            if (column % 1 == 0).all():  # A tenth of a code such as 0 or 1 is nothing.
                step = max(step, 1.0)
            scale, unit = column_unit(result, row.term)
            amount = f"{scale * step:g} {unit or 'units'}" if unit or step != 1 else "unit"
            title = f"{name}, per {amount}"
        titles.append(title)
        steps.append(step)
    is_ratio = models["unit"] == "ratio"
    scales = np.array([shown_unit(unit)[0] for unit in models["unit"]])
    for name in ("estimate", "ci_low", "ci_high"):
        values = models[name]
        models[name] = (values.where(is_ratio) ** steps).where(is_ratio, values * steps * scales)
    return models.assign(title=titles)


def estimate_text(row: Any) -> str:
    """Return the estimate of a row of `shown_models`, with its interval."""
    values = (row.estimate, row.ci_low, row.ci_high)
    if pd.isna(row.estimate):
        return NOTHING
    if row.unit == "ratio":
        texts = [number(x, like=1) if 0.1 <= x < 10 else number(x) for x in values]
    else:
        texts = [number(x, like=row.ci_high - row.ci_low) for x in values]
    return "{} ({} to {})".format(*texts)


def notes_of(result: StudyResult, row: Any) -> tuple[str, ...]:
    """Return the sentences of a comparison's note. Format 1 has it only as a whole."""
    if result.notes is None:
        return (row.note,) if row.note else ()
    return result.notes[row.Index]


def family_rows(result: StudyResult, *, secondary: bool) -> pd.DataFrame:
    """Return the comparisons of the secondary measures, or of the others."""
    return result.comparisons[result.comparisons["measure"].isin(result.secondary) == secondary]


def findings(result: StudyResult) -> list[tuple[str, list[str]]]:
    """Return the sentence on the primary tests and that on the models, each with its findings."""
    both = (rank_findings(result, secondary=False), model_findings(result))
    return [(sentence, found) for sentence, found in both if sentence]


def rank_findings(result: StudyResult, *, secondary: bool) -> tuple[str, list[str]]:
    """Return how many rank tests of a family found a difference, and those differences."""
    tested: list[Any] = list(
        family_rows(result, secondary=secondary).dropna(subset="p_holm").itertuples()
    )
    if not tested:
        return "", []
    found = [row for row in tested if row.p_holm < ALPHA]
    small = sum(TOO_SMALL in map(kind_of, notes_of(result, row)) for row in tested)
    family = "secondary " if secondary else "" if result.notes is None else "primary "
    is_crude = bool(result.covariates) and not secondary
    sentence = (
        f"{len(found)} of {counted(len(tested), f'{family}test')} gave p < {ALPHA} after Holm's "
        f"correction{', before any adjustment for covariates' * is_crude}."
        + (f" For {small} of them there are too few patients for that." if small else "")
    )
    return sentence, _strongest(
        found,
        lambda row: (
            f"{measure_title(row)}, {contrast_title(row.a, row.b, row.within)}: a difference of "
            f"{difference_text(row)}, Holm's p {p_text(row.p_holm, equals=True)}. "
            + _explanation(result, row)
        ),
    )


def _strongest(found: list[Any], sentence: Callable[[Any], str]) -> list[str]:
    """Return a sentence for each finding or, of many, for those with the least p-values."""
    if len(found) <= _FINDINGS_LISTED:
        return [sentence(row).strip() for row in found]
    first = sorted(found, key=lambda row: row.p_holm)[: _FINDINGS_LISTED - 1]
    return [*_strongest(first, sentence), f"The tables have {len(found) - len(first)} more."]


def _explanation(result: StudyResult, test: Any, adjusted: Sequence[str] = ()) -> str:
    """Return the note on the confounder that could best explain a rank test's finding, or ""."""
    notes = notes_of(result, test)
    if result.notes is None:
        return " ".join(notes)
    kinds = set(EXPLAINING) - {test.measure, *adjusted}
    return next((note for note in notes if kind_of(note) in kinds), "")


def _term_explanation(result: StudyResult, term: Any) -> str:
    """Return the same for a model's term, apart from what the model adjusts for."""
    adjusted = (*result.covariates, *result.predictors)
    wanted = (f"{term.kind}s", term.measure, term.lead, term.reference, term.level)
    tests: Any = result.comparisons.itertuples()
    for test in tests:
        is_same = (test.kind, test.measure, test.lead, test.a, test.b) == wanted
        is_same &= term.within in ("", test.within)
        if is_same and (note := _explanation(result, test, adjusted)):
            return note
    if name := getattr(term, "confounder", ""):
        return f"This term also goes with {label_in_text(name)}, which could explain it."
    return ""


def model_findings(result: StudyResult) -> tuple[str, list[str]]:
    """Return how many of the models' terms of interest hold, and those terms."""
    models = shown_models(result)
    asked = models[models["kind"].isin(OF_INTEREST)]
    if asked.empty:
        is_missed = models.empty and (result.covariates or result.predictors)
        return "No model could be fitted, so nothing is adjusted." if is_missed else "", []
    found: list[Any] = list(asked[asked["p_holm"] < ALPHA].itertuples())
    used = dict.fromkeys(models.loc[models["kind"] == "covariate", "term"])
    kinds = ("group × condition" if k == "interaction" else k for k in dict.fromkeys(asked["kind"]))
    total = result.by_patient["patient"].nunique()
    is_fewer = bool(models["n"].min() < total)
    sentence = (
        f"In models of {span_text(models['n'])}{f' of the {total:,}' * is_fewer} patients"
        f"{f', adjusted for {listing(map(label_in_text, used))}' if used else ''}, "
        f"{len(found)} of {counted(len(asked), 'term')} for {listing(kinds)} gave p < {ALPHA} "
        "after Holm's correction."
    )
    return sentence, _strongest(
        found,
        lambda row: (
            f"{measure_title(row)}, {row.title}: a "
            f"{'ratio' if row.unit == 'ratio' else 'difference'} of {estimate_text(row)}, "
            f"Holm's p {p_text(row.p_holm, equals=True)}. {_term_explanation(result, row)}"
        ),
    )


def about_measures(names: list[str]) -> Iterator[str]:
    """Yield what a reader must know of these measures."""
    if any(name.startswith("shape_variability") for name in names):
        yield (
            "Shape variability is the beat-to-beat change that noise, preprocessing, heart rate "
            "and slow drift do not explain, as a root mean square over the cycle or a part of it."
        )
    if "relative_shape_variability" in names:
        yield (
            "Relative shape variability is shape variability over the QRS height. It is free of "
            "gain, but a low complex raises it, and between people it mostly shows that height."
        )
    if any("sdqt_net" in name for name in names):
        yield "Net SDQT is the SD of the QT interval, less what noise alone would give."
    if any(map(limit_of, names)):
        yield "An upper limit allows for the change that a record's noise could hide."
    if "sdqt_ms" in names:
        yield "SDQT is the SD of the QT interval. Noise raises it, most over a flat T wave."
    yield from about_plain_measures(names)


def about_plain_measures(names: list[str]) -> Iterator[str]:
    """Yield the statement that those of these measures which include noise do so."""
    if any(name.startswith(("total_", "variability_")) for name in names):
        yield (
            "Total variability and that of a wave are the plain beat-to-beat SD, as a root mean "
            "square. They include noise and the artefacts of preprocessing, which are often most "
            "of them, so a difference in them need not be one in the heart."
        )
    if any(name.startswith(("pc_", "cohort_")) and name.endswith("_sd") for name in names):
        yield (
            "The SD of a component or cohort mode is a root sum of squares over all points of the "
            "cycle, and includes the noise and artefacts along it."
        )
