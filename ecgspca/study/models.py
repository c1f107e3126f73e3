"""Regression of each primary measure on group, condition, covariates and predictors.

For patient i in condition c, with y the measure or, for an amplitude or an SD, its logarithm:

    y_ic = b0 + group_i + condition_c + (group × condition)_ic + Σ b_k x_ick + e_ic

The estimates are those of least squares. Their covariance is the sandwich with patients as
clusters, in the small-sample form of Mancl and DeRouen (Biometrics 57, 2001):

    V = (X'X)⁻¹ [Σ_i X_i' (I − H_i)⁻¹ e_i e_i' (I − H_i)⁻¹ X_i] (X'X)⁻¹,  H_i = X_i (X'X)⁻¹ X_i'

With one row for each patient this is HC3. Intervals and tests use Student's t, whose degrees of
freedom are the patients less the coefficients that do not change within a patient.

A measure that noise can lower is fitted a second time at its upper limits, for the terms with which
the noise goes. `statistics.allow_for_noise` joins the two fits.

The design is built as a matrix, so a column's name is never part of a formula.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress, product
from typing import Any

import numpy as np
import pandas as pd

from ecgspca._util.arrays import FloatArray
from ecgspca._util.text import counted, listing
from ecgspca.errors import Caveat
from ecgspca.io.lead_names import written_name
from ecgspca.results.study import MODEL_COLUMNS
from ecgspca.study.comparisons import CONFOUNDERS, by_likelihood
from ecgspca.study.statistics import ALPHA, Effect, allow_for_noise, effective_noise, holm
from ecgspca.study.tables import declared, label_in_text, lead_tables, levels, limit_of, unit_of

# With fewer patients, a group's own variance, on which robust errors rest, is a guess.
_LEAST_IN_GROUP = 3
# A group under this size beside one of this many times its size has fewer degrees of freedom than
# the model. With 3 against 16 patients, a 95% interval of normal values covers in 90 to 92%.
_SMALL_GROUP, _UNBALANCED = 8, 3
# Below this, Student's t has no variance, and an interval says nothing.
_LEAST_DEGREES = 3
# With fewer patients for each coefficient, single patients move the estimates.
_PATIENTS_PER_COEFFICIENT = 5
# The usual limit of the variance inflation factor: the interval is then over 3 times as wide.
_MOST_INFLATION = 10
# Beyond this share of zeros in a group, the value that stands in for them decides its ratio.
_MOST_ZEROS = 0.5
# A share of a column's variance that is rounding.
_NOTHING = 1e-10
# The largest logarithm that a float can undo.
_MOST_LOG = 700


@dataclass(frozen=True)
class Design:
    """What to model, and by what.

    Attributes
    ----------
    measures : tuple of str
    groups, conditions : tuple of str
        The labels, of which the first is the reference.
    variables : dict
        For each column, "covariate" or "predictor".
    unit : str
        That of the signal.
    """

    measures: tuple[str, ...]
    groups: tuple[str, ...]
    conditions: tuple[str, ...]
    variables: dict[str, str]
    unit: str


class _NoModel(Exception):
    """The data cannot support a model, for the reason given."""


@dataclass(frozen=True)
class _Term:
    """One column of the design.

    `level` is the value that it marks, and "" for a number. Beside an interaction, a group's term
    holds only `within` the first condition, and a condition's within the first group.
    """

    kind: str
    name: str
    level: str
    reference: str
    values: FloatArray
    within: str = ""

    @property
    def subject(self) -> str:
        """What it is a level or a slope of."""
        if self.kind in ("covariate", "predictor"):
            return label_in_text(self.name)
        return "group × condition" if self.kind == "interaction" else self.kind

    @property
    def title(self) -> str:
        """Its name in a message."""
        if self.kind in ("group", "condition", "interaction"):
            return f"the {self.kind} {self.name}"
        return f"{self.name} = {self.level}" if self.level else self.name


def fit_models(patients: pd.DataFrame, design: Design) -> tuple[pd.DataFrame, list[Caveat]]:
    """Return the table of models.csv, and each warning once, with the models that it concerns.

    Parameters
    ----------
    patients : DataFrame
        As in by_patient.csv.
    design : Design
    """
    rows: list[dict[str, Any]] = []
    concerned: dict[str, dict[tuple[str, str], str]] = {}
    tried = []
    for lead, own, measures in lead_tables(patients, design.measures):
        for measure in (name for name in measures if own[name].notna().any()):
            notes: list[str] = []
            try:
                fitted = _model(own, measure, design, notes)
            except _NoModel as reason:
                fitted = []
                notes.append(f"No model was fitted: {reason}")
            rows += [row | {"lead": lead, "note": " ".join(notes)} for row in fitted]
            tried.append((measure, lead))
            for note in notes:  # Those that differ only in their counts are one warning.
                concerned.setdefault(re.sub(r"\b\d+|s\b", "", note), {})[measure, lead] = note
    table = pd.DataFrame(rows, columns=list(MODEL_COLUMNS)).astype(MODEL_COLUMNS)
    for _, family in table.groupby("kind"):
        table.loc[family.index, "p_holm"] = holm(family["p_value"].to_numpy())
    return table, [Caveat("model", _scoped(some, tried)) for some in concerned.values()]


def _scoped(some: dict[tuple[str, str], str], every: Sequence[tuple[str, str]]) -> str:
    """Return a note with the measures and leads that it concerns, unless it concerns every one."""
    measures, leads = (dict.fromkeys(filter(None, names)) for names in zip(*some, strict=True))
    scope = []
    if len(measures) < len({measure for measure, _ in every}):
        scope.append(listing(map(label_in_text, measures)))
    if 0 < len(leads) < len({lead for _, lead in every} - {""}):
        scope.append(f"lead {listing(map(written_name, leads))}")
    note, *others = dict.fromkeys(some.values())
    note += f" This concerns {' in '.join(scope)}." * bool(scope)
    return note + " The counts are those of the first such model." * bool(others)


def _model(
    patients: pd.DataFrame, measure: str, design: Design, notes: list[str]
) -> list[dict[str, Any]]:
    """Return a row for each term, and add to `notes` what a reader must know of them."""
    kinds = {name: kind for name, kind in design.variables.items() if name != measure}
    if measure in design.variables:
        notes.append("A measure is left out of its own model.")
    rows = _complete(patients, measure, list(kinds), design, notes)
    terms = [*_factors(rows, design, notes), *_variables(rows, kinds, notes)]
    if not terms:
        raise _NoModel("there is nothing to explain the measure by.")
    clusters = pd.factorize(rows["patient"])[0]
    degrees = _degrees_of_freedom(terms, clusters, notes)
    columns = np.column_stack([term.values for term in terms])
    scales = columns.std(axis=0)
    x = (columns - columns.mean(axis=0)) / scales
    _check_separable(x, terms, rows["patient"], notes)
    is_ratio = declared(measure).kind == "size"
    y = _logarithm(rows, measure, notes) if is_ratio else rows[measure].to_numpy(float)
    fit = partial(_effects, x=x, clusters=clusters, degrees=degrees)
    effects = fit(y)
    if (limit := limit_of(measure)) and any(noisier := _trends(effective_noise(rows), fit)):
        limits = fit(np.fmax(np.log(rows[limit].where(rows[limit] > 0).to_numpy(float)), y))
        effects = [
            allow_for_noise(effect, high, trend) if trend else effect
            for effect, high, trend in zip(effects, limits, noisier, strict=True)
        ]
        by = dict.fromkeys(term.subject for term in compress(terms, noisier))
        notes.append(
            f"Noise or the number of beats differs by {listing(by)}, which can lower a measure. "
            "For those terms, the interval and p allow for any value up to its upper limit."
        )
    confounders = np.full(len(terms), "", dtype=object)
    if any(effect.p_value < ALPHA for effect in effects):
        names = [*by_likelihood(rows, measure, rows.filter(CONFOUNDERS)), "heart_rate_bpm"]
        for name in reversed([n for n in names if n in rows and n not in (*kinds, measure)]):
            confounders[np.flatnonzero(_trends(rows[name].abs(), fit))] = name
    shared = {"measure": measure, "unit": "ratio" if is_ratio else unit_of(measure, design.unit)}
    fitted = [
        shared
        | {"kind": term.kind, "term": term.name, "level": term.level, "reference": term.reference}
        | _in_units(effect, scale, is_ratio)
        | {"within": term.within, "n": clusters.max() + 1, "confounder": confounder}
        for term, effect, scale, confounder in zip(terms, effects, scales, confounders, strict=True)
    ]
    if beyond := [row["term"] for row in fitted if np.isnan(row["estimate"])]:
        notes.append(
            f"A whole unit of {listing(beyond)} is so far beyond its range that no ratio can be "
            "given for it. It is adjusted for and tested all the same."
        )
    return fitted


def _complete(
    patients: pd.DataFrame, measure: str, names: Sequence[str], design: Design, notes: list[str]
) -> pd.DataFrame:
    """Return the rows that have every value, and say who is lost."""
    for column, labels in (("group", design.groups), ("condition", design.conditions)):
        patients = patients[patients[column] != ""] if labels else patients
    missing = patients[[measure, *names]].isna() | patients[[measure, *names]].isin([""])
    lost = patients[missing.any(axis="columns")]
    if len(lost):
        wanted = [label_in_text(name) for name in names if missing[name].any()]
        wanted += ["the measure"] * bool(missing[measure].any())
        totals, counts = (t.groupby("group")["patient"].nunique() for t in (patients, lost))
        by_group = [f"{g}: {counts.get(g, 0)} of {totals.get(g, 0)}" for g in design.groups]
        notes.append(
            f"Left out of the model for want of {', '.join(wanted[:-1])}"
            + " or " * (len(wanted) > 1)
            + f"{wanted[-1]}: "
            + ("values of " if design.conditions else "")
            + counted(lost["patient"].nunique(), "patient")
            + (f" ({'; '.join(by_group)})." if len(by_group) > 1 else ".")
        )
    if len(lost) == len(patients):
        raise _NoModel("no patient has every value.")
    return patients.drop(lost.index)


def _factors(rows: pd.DataFrame, design: Design, notes: list[str]) -> list[_Term]:
    """Return the terms of group and condition, each against the first that is listed."""
    groups, conditions = design.groups or ("",), design.conditions or ("",)
    for column, labels in (("group", groups), ("condition", conditions)):
        sizes = rows.groupby(column)["patient"].nunique()
        for label in labels:
            if sizes.get(label, 0) < _LEAST_IN_GROUP:
                raise _NoModel(
                    f"too few patients. {f'The {column} {label}' if label else 'The study'} has "
                    f"{sizes.get(label, 0)} with every value, and a model needs {_LEAST_IN_GROUP}."
                )
    sizes = rows.groupby("group")["patient"].nunique()
    if sizes.min() < _SMALL_GROUP and sizes.max() >= _UNBALANCED * sizes.min():
        notes.append(
            f"The model has only {sizes.min()} patients of the group {sizes.idxmin()}, against "
            f"{sizes.max()} of {sizes.idxmax()}, so that group's interval is too narrow."
        )
    cells = rows.groupby(["group", "condition"]).size()
    thin = [
        f"{g} in {c}"
        for g, c in product(groups, conditions)
        if cells.get((g, c), 0) < _LEAST_IN_GROUP
    ]
    if thin:
        notes.append(f"Group × condition is not tested: too few patients of {listing(thin)}.")
    is_crossed = not thin and min(len(groups), len(conditions)) > 1
    by_group, by_condition = (
        [
            _Term(kind, x, x, labels[0], (rows[kind] == x).to_numpy(float), other[0] * is_crossed)
            for x in labels[1:]
        ]
        for kind, labels, other in (
            ("group", groups, conditions),
            ("condition", conditions, groups),
        )
    )
    both = [
        _Term("interaction", name, name, f"{groups[0]} × {conditions[0]}", g.values * c.values)
        for g, c in product(by_group, by_condition)
        for name in [f"{g.name} × {c.name}"]
    ]
    return [*by_group, *by_condition, *(both if is_crossed else [])]


def _variables(rows: pd.DataFrame, kinds: dict[str, str], notes: list[str]) -> Iterator[_Term]:
    for name, kind in kinds.items():
        column = rows[name]
        is_number = column.dtype.kind in "fiub"
        if _is_constant(column.to_numpy(float)) if is_number else column.nunique() == 1:
            notes.append(f"{name} is the same for all, so it is left out of the model.")
        elif is_number:
            yield _Term(kind, name, "", "", column.to_numpy(float))
        else:
            first, *others = levels(rows, name)
            yield from (_Term(kind, name, x, first, (column == x).to_numpy(float)) for x in others)


def _is_constant(values: FloatArray) -> bool:
    return bool(np.ptp(values) <= _NOTHING * np.abs(values).max())


def _degrees_of_freedom(terms: list[_Term], clusters: np.ndarray, notes: list[str]) -> int:
    patients = int(clusters.max()) + 1
    between = 1 + sum(
        pd.Series(term.values).groupby(clusters).nunique().max() == 1 for term in terms
    )
    degrees = min(patients - between, len(clusters) - len(terms) - 1)
    size = f"{counted(patients, 'patient')} for {len(terms) + 1} coefficients"
    if degrees < _LEAST_DEGREES:
        raise _NoModel(f"too few patients ({size}). Use fewer covariates.")
    if patients < _PATIENTS_PER_COEFFICIENT * between:
        notes.append(f"The model has only {size}, so single patients can move its estimates.")
    return int(degrees)


def _check_separable(
    x: FloatArray, terms: list[_Term], patients: pd.Series, notes: list[str]
) -> None:
    """Refuse standardised columns whose effects cannot be told apart, or are one patient's."""
    for j, term in enumerate(terms):
        weights = np.linalg.lstsq(x[:, :j], x[:, j])[0]
        own_share = np.mean((x[:, j] - x[:, :j] @ weights) ** 2)
        # An interaction is close to its own group and condition by design.
        if term.kind != "interaction" and own_share < 1 / _MOST_INFLATION:
            # Those with at least a tenth of the largest weight are worth naming.
            named = np.flatnonzero(np.abs(weights) > 0.1 * np.abs(weights).max())
            others = listing(terms[k].title for k in named)
            if own_share < _NOTHING:
                raise _NoModel(
                    f"{term.title} coincides with {others}, so their effects cannot be told apart."
                )
            notes.append(
                f"{term.title} nearly coincides with {others}, so the model can hardly tell their "
                "effects apart."
            )
    basis = np.linalg.qr(np.column_stack([np.ones(len(x)), x]))[0]
    leverages = pd.Series((basis**2).sum(axis=1), patients.index).groupby(patients).sum()
    for patient in leverages.index[leverages > 1 - _NOTHING]:
        own = np.flatnonzero(patients == patient)
        # With a leverage of 1 the fit passes through the patient, whose error is then unknown.
        if np.linalg.norm(basis[own], 2) ** 2 > 1 - _NOTHING:
            alone = [t.title for t in terms if _is_constant(np.delete(t.values, own))]
            raise _NoModel(
                f"patient {patient} alone decides the effect of {listing(alone) or 'a covariate'}. "
                "Join rare values to others, or leave that cell empty."
            )


def _logarithm(rows: pd.DataFrame, measure: str, notes: list[str]) -> FloatArray:
    """Return the logarithms, with half the smallest other value in place of 0."""
    sizes = rows[measure].to_numpy(float)
    parts = [((), rows), *rows.groupby(["group", "condition"], sort=False)]
    for labels, part in parts:
        zeros = (part[measure] == 0).sum()
        if len(part) >= _LEAST_IN_GROUP and zeros > _MOST_ZEROS * len(part):
            whose = " in ".join(map(str, filter(None, labels)))
            raise _NoModel(
                f"{zeros} of {len(part)} values{whose and f' of {whose}'} are 0, too many for a "
                "ratio. The rank tests need no logarithm."
            )
    if zeros := (sizes == 0).sum():
        notes.append(
            f"Values of 0 ({zeros} of {len(sizes)}) have no logarithm, and count as half the "
            "smallest other value."
        )
    return np.log(np.where(sizes > 0, sizes, sizes[sizes > 0].min() / 2))


def _effects(y: FloatArray, x: FloatArray, clusters: np.ndarray, degrees: int) -> list[Effect]:
    """Return the coefficient of each column of `x`, with its interval and p-value."""
    from scipy.stats import t
    from statsmodels.genmod.generalized_estimating_equations import GEE
    from statsmodels.regression.linear_model import OLS

    if _is_constant(y):
        raise _NoModel("the measure is the same for all.")
    standard = (y - y.mean()) / y.std()
    start = np.linalg.lstsq(x, standard)[0]
    if np.var(standard - x @ start) < _NOTHING:
        raise _NoModel("the covariates determine the measure exactly.")
    exog = np.column_stack([np.ones(len(y)), x])
    if clusters.max() + 1 == len(y):  # The same, without a loop over the patients.
        fit = OLS(standard, exog).fit(cov_type="HC3")
    else:
        fit = GEE(standard, exog, clusters).fit(
            start_params=np.append(0, start), cov_type="bias_reduced"
        )
    estimates, errors = y.std() * fit.params[1:], y.std() * fit.bse[1:]
    reach, p_values = (
        t.ppf(1 - ALPHA / 2, degrees) * errors,
        2 * t.sf(abs(estimates) / errors, degrees),
    )
    return list(map(Effect, estimates, estimates - reach, estimates + reach, p_values))


def _trends(values: pd.Series, fit: Callable[[FloatArray], list[Effect]]) -> list[float]:
    """Return each term's effect on the values' ranks, or 0 where that is within chance."""
    ranks = values.rank()
    try:
        effects = fit(ranks.fillna((ranks.count() + 1) / 2).to_numpy())
    except _NoModel:
        return []
    return [effect.estimate * (effect.p_value < ALPHA) for effect in effects]


def _in_units(effect: Effect, scale: float, is_ratio: bool) -> dict[str, float]:
    """Return a standardised column's effect for one unit of its variable."""
    values = np.array(effect[:3]) / scale
    if is_ratio:  # That for a whole mV of noise can be beyond a float.
        values = np.exp(values) if np.abs(values).max() < _MOST_LOG else np.full(3, np.nan)
    return effect._asdict() | dict(zip(Effect._fields, values, strict=False))
