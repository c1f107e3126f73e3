"""The curves of a whole cohort: its modes, and each group's mean beat and shape variability.

The modes are the components of the pooled covariance

    C = m · Σ_r w_r C_r / tr C_r

where C_r is the covariance of record r's beats, the weights w_r give every patient the same share,
split equally among that patient's records, and m is the median patient's tr C. Dividing by the
trace takes gain and the amount of variation out of a patient's say, and m restores the unit.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from ecgspca._util.arrays import FloatArray, match_rows
from ecgspca._util.parallel import in_parallel
from ecgspca._util.running import Progress
from ecgspca.pca.decomposition import Decomposition, decompose
from ecgspca.pca.moments import Moments, square_root
from ecgspca.results.study import CohortModes
from ecgspca.settings import Settings
from ecgspca.storage.study import RecordCurves

# Patients are dealt into quarters, which pair up into two halves in three ways.
_PARTS = 4


def find_cohort_modes(
    records: pd.DataFrame,
    curves_of: Callable[[str], RecordCurves],
    unit: str,
    settings: Settings,
    progress: Progress,
) -> tuple[CohortModes, FloatArray, list[str]]:
    """Return the modes, each record's SD along each, and the patient who gives most of each.

    Parameters
    ----------
    records : DataFrame
        Their rows of results.csv.
    curves_of : callable
        Reads one record's curves, given its `folder`. Only one is held at a time.
    """

    def each_record(sweep: int) -> Iterator[RecordCurves]:
        for done, folder in enumerate(records["folder"], start=sweep * len(records) + 1):
            yield curves_of(folder)
            progress("Cohort modes", done, 2 * len(records))

    patients = records["patient"].to_numpy()
    n_patients = len(set(patients))
    weights = 1 / (n_patients * records.groupby("patient")["id"].transform("size").to_numpy())
    size = settings.n_points
    mean, time_ms, traces = np.zeros(size), np.zeros(size), []
    sums, shares, uncertainty = np.zeros((_PARTS, size, size)), np.zeros(_PARTS), np.zeros(_PARTS)
    for own, weight, part in zip(each_record(0), weights, _dealt(records), strict=True):
        root = own.root.astype(float)
        traces.append((root**2).sum())
        mean += weight * own.mean
        time_ms += weight * own.time_ms
        sums[part] += weight / (traces[-1] or 1) * (root.T @ root)
        shares[part] += weight
        uncertainty[part] += weight**2 / (own.n - 1)

    def fitted(parts: list[int]) -> Decomposition:
        # As many beats in one record would give a covariance of the same precision.
        count = round(shares[parts].sum() ** 2 / uncertainty[parts].sum()) + 1
        return decompose(Moments(count, mean, square_root(sums[parts].sum(axis=0))), settings)

    whole = fitted(list(range(_PARTS)))
    directions = whole.directions
    variances = np.array([((own.root @ directions.T) ** 2).sum(axis=0) for own in each_record(1)])
    own_shares = variances / np.where(traces, traces, 1)[:, None]
    by_patient = pd.DataFrame(weights[:, None] * own_shares).groupby(patients).sum()
    totals = by_patient.sum().to_numpy()
    usual = pd.Series(traces).groupby(patients).mean().median()
    modes = CohortModes(
        mean=mean,
        time_ms=time_ms,
        components=directions * np.sqrt(usual * totals)[:, None],
        explained_variance_ratio=whole.fitted["explained_variance_ratio_"],
        largest_patient_share=(by_patient.max() / totals).fillna(0).to_numpy(),
        unit=unit,
        n_patients=n_patients,
        n_records=len(records),
        agreement=_agreement(directions, fitted) if shares.all() else np.full(len(totals), np.nan),
    )
    return modes, np.sqrt(variances), by_patient.idxmax().tolist()


def group_curves(records: pd.DataFrame, curves_of: Callable[[str], RecordCurves]) -> pd.DataFrame:
    """Return the table of group_curves.csv: over the patients of each group in each condition."""
    tables = []
    for (group, condition), rows in records.groupby(["group", "condition"], sort=False):
        patients = rows.groupby("patient", sort=False)["folder"]
        sums, profiles = np.zeros(1), []
        for _, folders in patients:
            own = [((c.time_ms, c.mean), c.profile) for c in map(curves_of, folders)]
            sums = sums + np.mean([beat for beat, _ in own], axis=0)
            if measured := [profile for _, profile in own if profile is not None]:
                profiles.append(np.mean(measured, axis=0))
        q1, median, q3 = np.percentile(profiles, [25, 50, 75], axis=0) if profiles else [np.nan] * 3
        time_ms, mean = sums / patients.ngroups
        labels = {"group": group, "condition": condition, "position": np.arange(len(mean))}
        shape = {"shape_median": median, "shape_q1": q1, "shape_q3": q3}
        counts = {"n": patients.ngroups, "n_shape": len(profiles)}
        tables.append(pd.DataFrame(labels | {"time_ms": time_ms, "mean": mean} | shape | counts))
    return pd.concat(tables, ignore_index=True)


def _dealt(records: pd.DataFrame) -> list[int]:
    """Deal the patients into parts, group by group, so that every part has its share of each."""
    order = dict.fromkeys(records.sort_values(["group", "patient"])["patient"])
    part_of = {patient: place % _PARTS for place, patient in enumerate(order)}
    return [part_of[patient] for patient in records["patient"]]


def _agreement(directions: FloatArray, fit: Callable[[list[int]], Decomposition]) -> FloatArray:
    """Return each mode's |cosine| between two halves of the patients, as a median over halvings.

    Modes of like size may change places between halves, so each half's are first paired with the
    whole cohort's.
    """
    fits = [partial(fit, list(parts)) for parts in combinations(range(_PARTS), _PARTS // 2)]
    halves = [half.directions for half in in_parallel(fits)]
    matched = np.array([half[match_rows(half, directions)[0]] for half in halves])
    # In this order of combinations, each half's complement stands as far from the other end.
    return np.median(np.abs((matched * matched[::-1]).sum(axis=2)), axis=0)
