"""What a study found."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ecgspca._util.arrays import FloatArray
from ecgspca._util.text import counted
from ecgspca.errors import InputError, did_you_mean

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The columns of models.csv, with their types.
MODEL_COLUMNS: dict[str, Any] = {
    **dict.fromkeys(("measure", "lead", "kind", "term", "level", "reference", "within"), str),
    "unit": str,
    **dict.fromkeys(("estimate", "ci_low", "ci_high", "p_value", "p_holm"), float),
    "n": int,
    "note": str,
    "confounder": str,
}


@dataclass(frozen=True, eq=False, repr=False)
class CohortModes:
    """The ways in which beats vary within records, across a study.

    Attributes
    ----------
    mean, time_ms : ndarray of shape (n_points,)
        The mean beat, and its columns' mean times from R.
    components : ndarray of shape (n_components, n_points)
        Each at one SD of the pooled variation: the overlay is mean ± 2 × a row.
    explained_variance_ratio : ndarray of shape (n_components,)
    largest_patient_share : ndarray of shape (n_components,)
        The most of each mode's variance that comes from one patient.
    unit : str
    n_patients, n_records : int
        How many were pooled.
    agreement : ndarray of shape (n_components,) or None
        Each mode's |cosine| between two halves of the patients; NaN with fewer than 4. None in a
        study of format 1, whose records also count in proportion to their variance.
    """

    mean: FloatArray
    time_ms: FloatArray
    components: FloatArray
    explained_variance_ratio: FloatArray
    largest_patient_share: FloatArray
    unit: str
    n_patients: int
    n_records: int
    agreement: FloatArray | None = None

    @property
    def table(self) -> pd.DataFrame:
        """The curves, as in cohort_modes.csv."""
        curves = {"position": np.arange(len(self.mean)), "time_ms": self.time_ms, "mean": self.mean}
        return pd.DataFrame(curves | {f"cohort_{j}": c for j, c in enumerate(self.components, 1)})

    def __repr__(self) -> str:
        return f"CohortModes({len(self.components)} modes of {self.n_patients} patients)"


def _no_models() -> pd.DataFrame:
    return pd.DataFrame(columns=list(MODEL_COLUMNS)).astype(MODEL_COLUMNS)


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult:
    """The tables of a study. `result["id"]` opens one record's own result.

    A study of format 1 has the defaults from `models` on.

    Attributes
    ----------
    name : str
    folder : Path
        Where it is saved.
    results : DataFrame
        One row per record, as in results.csv.
    by_patient : DataFrame
        The values that are tested: one row per patient and condition.
    by_lead : DataFrame or None
        One row per lead of each record, if any record has several.
    comparisons : DataFrame
        One row per test, as in comparisons.csv.
    cohort_modes : CohortModes or None
        None if they could not be computed; `warnings` then says why.
    measures : tuple of str
        The columns that were compared.
    methods : str
        A paragraph on what was done, to adapt for a paper.
    warnings : tuple of str
        About the whole study. Those about a record or a test stand in its row.
    versions, settings : dict
        The software, and the settings of a record that has none of its own.
    models : DataFrame
        One row per term of each model, as in models.csv. Empty if none was fitted.
    flow, characteristics, group_curves : DataFrame or None
        Each group's count of records, its patients described, and its curves along the cycle.
    secondary : tuple of str
        Those of `measures` that are not primary.
    covariates, predictors : tuple of str
    notes : tuple of tuples of str, or None
        For each row of `comparisons`, the sentences of its note.
    """

    name: str
    folder: Path
    results: pd.DataFrame
    by_patient: pd.DataFrame
    by_lead: pd.DataFrame | None
    comparisons: pd.DataFrame
    cohort_modes: CohortModes | None
    measures: tuple[str, ...]
    methods: str
    warnings: tuple[str, ...]
    versions: dict[str, str]
    settings: dict[str, Any]
    models: pd.DataFrame = field(default_factory=_no_models)
    flow: pd.DataFrame | None = None
    characteristics: pd.DataFrame | None = None
    group_curves: pd.DataFrame | None = None
    secondary: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    predictors: tuple[str, ...] = ()
    notes: tuple[tuple[str, ...], ...] | None = None

    @property
    def n_failed(self) -> int:
        """The number of records that could not be analysed."""
        return int((self.results["status"] == "failed").sum())

    @property
    def n_excluded(self) -> int:
        """The number of records that are outside the quality limits."""
        return int((self.results["status"] == "excluded").sum())

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that the study has, by the names of their files."""
        names = ("results", "by_patient", "by_lead", "comparisons", "flow", "characteristics")
        tables = {name: getattr(self, name) for name in (*names, "group_curves")}
        if len(self.models) or self.covariates or self.predictors:
            tables["models"] = self.models
        tables["cohort_modes"] = self.cohort_modes and self.cohort_modes.table
        return {f"{name}.csv": table for name, table in tables.items() if table is not None}

    def __getitem__(self, record_id: str) -> Any:
        from ecgspca.storage.loading import load

        rows = self.results[self.results["id"] == str(record_id)]
        if rows.empty:
            hint = did_you_mean(str(record_id), self.results["id"])
            raise InputError(f"The study has no record {record_id!r}.{hint}")
        if rows["status"].iloc[0] == "failed":
            raise InputError(f"Record {record_id} has no result: {rows['error'].iloc[0]}")
        if not rows["folder"].iloc[0]:
            raise InputError(
                f"The study kept only the row of record {record_id} (record_results = false). "
                f"For its whole result, analyse {rows['source'].iloc[0]} on its own."
            )
        return load(self.folder / rows["folder"].iloc[0])

    def plot(
        self, measure: str | None = None, *, lead: str | None = None, ax: Axes | None = None
    ) -> Figure:
        """Draw the groups, with a dot for each patient, or the distribution of a large group.

        Parameters
        ----------
        measure : str, optional
            One of `measures`. If not given: all, or the first into a given `ax`.
        lead : str, optional
            In a study of several leads, the one to draw. The first if not given.
        ax : Axes, optional
        """
        return _report().plot_groups(self, measure, lead, ax)

    def plot_conditions(
        self, measure: str | None = None, *, lead: str | None = None, ax: Axes | None = None
    ) -> Figure:
        """Draw the conditions, with a line for each patient. The parameters are `plot`'s."""
        return _report().plot_conditions(self, measure, lead, ax)

    def plot_models(self, *, lead: str | None = None) -> Figure:
        """Draw the models' estimates and intervals as a forest plot."""
        return _report().plot_models(self, lead)

    def plot_predictor(self, name: str, *, lead: str | None = None) -> Figure:
        """Draw each primary measure against a predictor or a numeric covariate."""
        return _report().plot_predictor(self, name, lead)

    def plot_group_curves(self) -> Figure:
        """Draw each group's mean beat, and its shape variability along the cycle."""
        return _report().plot_group_curves(self)

    def plot_cohort_modes(self, ax: Axes | None = None) -> Figure:
        """Draw mean ± 2·PC for each cohort mode or, into a given `ax`, for the first."""
        return _report().plot_cohort_modes(self, ax)

    def __repr__(self) -> str:
        excluded = f"{self.n_excluded} excluded, " if self.n_excluded else ""
        return (
            f"StudyResult({self.name!r}, {counted(len(self.results), 'record')}, "
            f"{self.n_failed} failed, {excluded}{counted(len(self.comparisons), 'comparison')})"
        )

    def _repr_html_(self) -> str:
        return _report().study_html(self)


def _report() -> Any:
    from ecgspca.report import study

    return study
