"""Comparing groups, and conditions within patients, and what else could explain a difference."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import chain, combinations, product
from typing import Any

import numpy as np
import pandas as pd

from ecgspca._util.text import amplitude, counted, listing
from ecgspca.errors import Caveat
from ecgspca.io.lead_names import written_name
from ecgspca.settings import Settings
from ecgspca.study.records import FRONT, MOST_LEVELS
from ecgspca.study.statistics import (
    ALPHA,
    RankTest,
    allow_for_noise,
    effective_noise,
    holm,
    rank_sum_test,
    signed_rank_test,
)
from ecgspca.study.tables import (
    common_unit,
    comparable,
    declared,
    is_joint,
    label_in_text,
    lead_label,
    levels,
    limit_of,
    unit_of,
    with_limits,
)

#: The kind of a note on samples that cannot give a significant result.
TOO_SMALL = "too small"
#: What moves some measures without any change in the heart's own variability. The table of measures
#: says which. Each is compared by its size, whatever its sign.
CONFOUNDERS = ("noise_rms", "sdnn_ms", "qrs_height", "t_amplitude", "shape_breathing")
#: The kinds of note that could explain a finding. A test's likeliest comes first.
EXPLAINING = (*CONFOUNDERS, "heart_rate_bpm", "n_used", "fs", "lead", "settings")
_SMALL = f"Too small: with so few patients no result could reach p < {ALPHA}"
_TEXT_COLUMNS = ["kind", "family", "within", "lead", "measure", "unit", "a", "b", "test"]
_NUMBER_COLUMNS = [
    *(f"{name}_{side}" for side in "ab" for name in ("median", "q1", "q3")),
    *("difference", "ci_low", "ci_high", "rank_biserial", "statistic", "p_value", "p_holm"),
]
_LIMIT_COLUMNS = ["median_high_a", "median_high_b"]
_COLUMNS = [*_TEXT_COLUMNS, "n_a", "n_b", *_NUMBER_COLUMNS, "note", *_LIMIT_COLUMNS]
# What is needed of a record beside its measures.
_DESCRIBING = (*FRONT, "lead", "fs", "unit", "heart_rate_bpm", "n_used", "alternans_present")
# For each kind: the column that is compared, the one that is held fixed, and the test.
_KINDS = {
    "groups": ("group", "condition", "Mann-Whitney"),
    "conditions": ("condition", "group", "Wilcoxon signed-rank"),
}
# The ST-T segment moves within the cycle, and changes in shape, with a tenth more or fewer beats.
_RATE_RATIO = 1.1
# These are a root mean square over a span that shortens as the heart quickens.
_OVER_THE_CYCLE = ("shape_variability", "shape_variability_stt", "relative_shape_variability")
_CYCLE_LENGTH = Caveat(
    "cycle length",
    "The same change fills more of a shorter cycle, so a rate that is 20% higher can alone add "
    "10%. Consider heart rate as a covariate.",
)
# A variance from half as many beats is noisier, which makes the first component larger.
_BEATS_RATIO = 2.0
# Two sides differ in a confounder if their medians are a tenth apart, which is about the least
# change in a measure that a study can show, and the rank test agrees. At half as much again the
# test is not asked, since a small study has no power for it and is misled all the same.
_CLEAR_RATIO, _LARGE_RATIO = 1.1, 1.5
# These choose the signal or the beats, which is what a condition is often defined by; their
# effects on lead, rate, unit and number of beats are reported as such.
_OWN_SETTINGS = (
    *("start", "duration", "event", "lead", "respiration", "fs", "unit"),
    *("annotations", "corrections", "seed"),
)


@dataclass(frozen=True)
class Comparisons:
    """The table of comparisons.csv, the sentences of each row's note, and the study's warnings."""

    table: pd.DataFrame
    notes: tuple[tuple[Caveat, ...], ...]
    warnings: tuple[Caveat, ...]


@dataclass(frozen=True)
class _Contrast:
    """Two sets of records to compare, failed and excluded ones included."""

    kind: str
    within: str
    lead: str
    sides: dict[str, pd.DataFrame]
    measures: list[str]

    @property
    def title(self) -> str:
        lead = self.lead and f"lead {written_name(self.lead)}"
        where = ", ".join(filter(None, [self.within, lead]))
        return " and ".join(self.sides) + (f" in {where}" if where else "")

    @cached_property
    def analysed(self) -> dict[str, pd.DataFrame]:
        return {label: rows[rows["status"] == "ok"] for label, rows in self.sides.items()}

    @cached_property
    def means(self) -> list[pd.DataFrame]:
        """For each side, its patients' means."""
        names = list(dict.fromkeys([*with_limits(self.measures), *CONFOUNDERS, "n_used"]))
        return [rows.groupby("patient")[names].mean() for rows in self.analysed.values()]

    def test(self, a: pd.Series, b: pd.Series) -> RankTest:
        run = rank_sum_test if self.kind == "groups" else signed_rank_test
        return run(a.to_numpy(), b.to_numpy())

    def paired(self, a: pd.Series, b: pd.Series) -> tuple[pd.Series, pd.Series]:
        return a.align(b, join="inner") if self.kind == "conditions" else (a, b)


def compare(
    results: pd.DataFrame,
    families: Mapping[str, str],
    settings: Mapping[str, Settings],
    by_lead: pd.DataFrame | None = None,
) -> Comparisons:
    """Test each measure in each contrast, with the patient as the unit.

    Parameters
    ----------
    results : DataFrame
        One row for each record.
    families : dict
        Each measure's family, within which Holm's correction is made.
    settings : dict
        Each record's, by its id.
    by_lead : DataFrame, optional
        One row for each lead of each record. All but the joint measures then go lead by lead.
    """
    unit = common_unit(results if by_lead is None else by_lead)
    once = [name for name in families if by_lead is None or is_joint(name)]
    contrasts = _contrasts(results, once, by_lead=False)
    if by_lead is not None:
        others = [name for name in families if name not in once]
        contrasts = chain(contrasts, _contrasts(by_lead, others, by_lead=True))
    tests, notes, imbalances = [], [], []
    for contrast in contrasts:
        shared = list(_differences(contrast, settings, unit))
        if all(map(is_joint, contrast.measures)):  # Neither the first lead nor its unit matters.
            shared = [note for note in shared if note.kind not in ("lead", "unit")]
        rates_differ = any(note.kind == "heart_rate_bpm" for note in shared)
        medians = {name: text for name in CONFOUNDERS if (text := _unequal(contrast, name, unit))}
        both = pd.concat(contrast.means)
        for measure in contrast.measures:
            test, own = _test(contrast, measure)
            tests.append(test | {"family": families[measure], "unit": unit_of(measure, unit)})
            causes = by_likelihood(both, measure, medians)
            imbalances += [(name, contrast.title, medians[name], measure) for name in causes]
            confounded = (_confounded(name, medians[name]) for name in causes)
            cycle = [_CYCLE_LENGTH] if rates_differ and measure in _OVER_THE_CYCLE else []
            notes.append([*own, *_alternans(contrast, measure), *confounded, *shared, *cycle])
    table = pd.DataFrame(tests, columns=[*_COLUMNS, "smallest_p"])
    table = table.astype(dict.fromkeys([*_NUMBER_COLUMNS, *_LIMIT_COLUMNS, "smallest_p"], float))
    for _, family in table.groupby(["kind", "family"]):
        table.loc[family.index, "p_holm"] = holm(family["p_value"].to_numpy())
        for index, note in _too_small(family):
            notes[index].insert(0, note)
    table["note"] = [" ".join(sentences) for sentences in notes]
    kinds = dict.fromkeys([*_TEXT_COLUMNS, "note"], str) | {"n_a": int, "n_b": int}
    return Comparisons(
        table[_COLUMNS].astype(kinds),
        tuple(map(tuple, notes)),
        tuple(_imbalance_warnings(imbalances)),
    )


def by_likelihood(patients: pd.DataFrame, measure: str, names: Iterable[str]) -> list[str]:
    """Return those confounders that can move a measure, by how closely it goes with them."""

    def closeness(name: str) -> float:
        both = pd.concat([patients[measure], patients[name].abs()], axis="columns")
        return abs(np.nan_to_num(both.corr("spearman").to_numpy()[0, 1]))

    # Upper limits allow for noise that lowers a measure, but electrode motion can also raise it.
    moving = [*declared(measure).depends_on, *["noise_rms"] * bool(limit_of(measure))]
    causes = [name for name in names if name in moving]
    return sorted(causes, key=closeness, reverse=True) if len(causes) > 1 else causes


def _contrasts(rows: pd.DataFrame, measures: list[str], *, by_lead: bool) -> Iterator[_Contrast]:
    if max(len(levels(rows, "group")), len(levels(rows, "condition"))) > MOST_LEVELS:
        return
    names = [*with_limits(measures), *CONFOUNDERS]
    rows = comparable(rows.filter(dict.fromkeys([*_DESCRIBING, *names])), names)
    for kind, (compared, fixed, _) in _KINDS.items():
        labels = levels(rows, compared)
        for within, lead in product(
            levels(rows, fixed) or [""], levels(rows, "lead") if by_lead else [""]
        ):
            # A record that failed as a whole is missing from every lead.
            chosen = rows[rows["lead"].isin([lead, ""])] if by_lead else rows
            # A measure that no record has, such as a cohort mode's in another lead, is no test.
            measured = [name for name in measures if chosen[name].notna().any()]
            chosen = chosen[chosen[fixed] == within]
            sides = {x: own for x in labels if len(own := chosen[chosen[compared] == x])}
            for pair in combinations(sides, 2) if measured else ():
                yield _Contrast(kind, within, lead, {x: sides[x] for x in pair}, measured)


def _test(contrast: _Contrast, measure: str) -> tuple[dict[str, Any], list[Caveat]]:
    """Compare the values of two sides' patients."""
    a, b = (means[measure] for means in contrast.means)
    notes = []
    missing = dict(zip(contrast.sides, (a.isna().sum(), b.isna().sum()), strict=True))
    a, b = a.dropna(), b.dropna()
    if contrast.kind == "groups" and any(missing.values()):
        notes.append(Caveat("no value", f"Patients without a value are missing ({_by(missing)})."))
    if contrast.kind == "conditions" and (lost := len(a.index.symmetric_difference(b.index))):
        text = f"Left out for want of a value in both conditions: {counted(lost, 'patient')}."
        notes.append(Caveat("no value", text))
    a, b = contrast.paired(a, b)
    row: dict[str, Any] = {"kind": contrast.kind, "within": contrast.within, "lead": contrast.lead}
    row |= {"measure": measure, "test": _KINDS[contrast.kind][2]}
    for side, label, values in zip("ab", contrast.sides, (a, b), strict=True):
        quartiles = values.quantile([0.25, 0.5, 0.75]).to_numpy()
        row |= dict(zip((f"q1_{side}", f"median_{side}", f"q3_{side}"), quartiles, strict=True))
        row |= {side: label, f"n_{side}": len(values)}
    if a.empty or b.empty:
        return row, [Caveat("no value", "Not tested: no patient has a value on one side."), *notes]
    test = contrast.test(a, b)
    if not (limit := limit_of(measure)):
        return row | asdict(test), notes
    own = [means.loc[side.index] for means, side in zip(contrast.means, (a, b), strict=True)]
    highs = [patients[limit] for patients in own]
    row |= dict(zip(_LIMIT_COLUMNS, (high.median() for high in highs), strict=True)) | asdict(test)
    first, second = contrast.paired(*(effective_noise(patients).dropna() for patients in own))
    noise = contrast.test(first, second) if len(first) and len(second) else None
    if noise and noise.p_value < ALPHA:
        limits = contrast.test(highs[0].fillna(a), highs[1].fillna(b))
        row |= allow_for_noise(test.effect, limits.effect, noise.rank_biserial)._asdict()
        noisier = row["b" if noise.rank_biserial > 0 else "a"]
        text = (
            f"There is more noise, or there are fewer beats, in {noisier}. That can lower this "
            "measure, so its interval and p allow for any value up to its upper limit."
        )
        notes.append(Caveat("upper limits", text))
    return row, notes


def _too_small(family: pd.DataFrame) -> Iterator[tuple[Any, Caveat]]:
    count = int(family["p_value"].notna().sum())
    is_hopeless = family["smallest_p"].min() * count > ALPHA
    for index, smallest in family["smallest_p"].dropna().items():
        if smallest > ALPHA:
            yield index, Caveat(TOO_SMALL, f"{_SMALL}.")
        elif is_hopeless:
            yield index, Caveat(TOO_SMALL, f"{_SMALL} after correction for {count} tests.")


def _unequal(contrast: _Contrast, name: str, unit: str) -> str:
    """Return the two sides' medians of a confounder if they differ, and "" if not."""
    # A side in which no breathing is found differs from one in which it is.
    missing = 0 if name == "shape_breathing" else np.nan
    a, b = contrast.paired(*(own[name].abs().fillna(missing).dropna() for own in contrast.means))
    if a.empty or b.empty:
        return ""
    low, high = sorted([a.median(), b.median()])
    if high <= _CLEAR_RATIO * low or (
        high <= _LARGE_RATIO * low and contrast.test(a, b).p_value >= ALPHA
    ):
        return ""
    texts = (amplitude(values.median(), unit_of(name, unit)) for values in (a, b))
    zeros = ", with 0 where none was found," * (missing == 0)
    return f"medians{zeros} {_by(dict(zip(contrast.sides, texts, strict=True)))}"


def _confounded(name: str, medians: str) -> Caveat:
    text = f"The sides also differ in {label_in_text(name)} ({medians}), which could explain this."
    return Caveat(name, text)


def _imbalance_warnings(found: list[tuple[str, str, str, str]]) -> Iterator[Caveat]:
    """Yield one warning for each confounder, from its contrasts' titles, medians and measures."""
    for name in CONFOUNDERS:
        own = [entry[1:] for entry in found if entry[0] == name]
        if places := list(dict.fromkeys(f"{title} ({medians})" for title, medians, _ in own)):
            others = len(places) - 1
            more = f", and in {counted(others, 'other comparison')}" * bool(others)
            measures = dict.fromkeys(label_in_text(measure) for _, _, measure in own)
            yield Caveat(
                name,
                f"There is a difference in {label_in_text(name)} between {places[0]}{more}. That "
                f"can by itself change {listing(measures)}. To allow for it, make it a covariate.",
            )


def _alternans(contrast: _Contrast, measure: str) -> Iterator[Caveat]:
    if measure in ("alternans_voltage_uv", "alternans_k_score"):
        counts = {
            label: f"{rows['alternans_present'].sum()} of {len(rows)}"
            for label, rows in contrast.analysed.items()
        }
        yield Caveat(
            "alternans",
            f"Records with alternans present: {_by(counts)}. In the others this is noise.",
        )


def _differences(
    contrast: _Contrast, settings: Mapping[str, Settings], unit: str
) -> Iterator[Caveat]:
    """Yield a sentence for each way in which the sides are unlike that concerns every measure."""
    for status, subject in (
        ("failed", "Failed records"),
        ("excluded", "Records outside the quality limits"),
    ):
        counts = {label: (rows["status"] == status).sum() for label, rows in contrast.sides.items()}
        if any(counts.values()):
            yield Caveat(status, f"{subject} are missing ({_by(counts)}).")
    sides = contrast.analysed
    if not any(rows.empty for rows in sides.values()):
        yield from _recordings(sides, unit)
        yield from _medians(sides)
        yield from _settings(sides, settings)


def _recordings(sides: Mapping[str, pd.DataFrame], unit: str) -> Iterator[Caveat]:
    units = {label: _tally(rows["unit"], str) for label, rows in sides.items()}
    if any(set(counts) - {unit, ""} for counts in units.values()):
        text = f"Units differ ({_tallies(units)}), and only amplitudes in {unit} are compared."
        yield Caveat("unit", text)
    elif unit != "mV":
        text = f"Amplitudes are in {unit}, which are comparable only at one and the same gain."
        yield Caveat("unit", text)
    # Rates that are taken from time stamps differ in their last digits.
    rates = {k: _tally(rows["fs"], "{:.0f} Hz".format) for k, rows in sides.items()}
    if _unlike(rates):
        yield Caveat("fs", f"Sampling rates differ ({_tallies(rates)}).")
    leads = {k: _tally(rows["lead"], lead_label) for k, rows in sides.items()}
    if _unlike(leads):
        yield Caveat("lead", f"Leads differ ({_tallies(leads)}).")


def _medians(sides: Mapping[str, pd.DataFrame]) -> Iterator[Caveat]:
    for column, ratio, subject, unit in (
        ("heart_rate_bpm", _RATE_RATIO, "Heart rates", " bpm"),
        ("n_used", _BEATS_RATIO, "The numbers of beats", ""),
    ):
        medians = {k: rows.groupby("patient")[column].mean().median() for k, rows in sides.items()}
        if max(medians.values()) > ratio * min(medians.values()):
            texts = {label: f"{median:.0f}{unit}" for label, median in medians.items()}
            yield Caveat(column, f"{subject} differ (medians {_by(texts)}).")


def _settings(
    sides: Mapping[str, pd.DataFrame], settings: Mapping[str, Settings]
) -> Iterator[Caveat]:
    # Records with equal settings share one object, so a large study has few to look at.
    used = {label: [settings[name] for name in rows["id"]] for label, rows in sides.items()}
    distinct = {id(own): own for side in used.values() for own in side}
    counts = {label: pd.Series(list(map(id, side))) for label, side in used.items()}
    names = []
    for name in (name for name in Settings.model_fields if name not in _OWN_SETTINGS):
        texts = {key: str(getattr(own, name)) for key, own in distinct.items()}
        if len(set(texts.values())) > 1:
            names += [name] * _unlike({k: _tally(c, texts.__getitem__) for k, c in counts.items()})
    if names:
        yield Caveat("settings", f"Settings differ ({listing(names)}).")


def _tally(cells: pd.Series, named: Callable[[Any], str]) -> Counter[str]:
    tally: Counter[str] = Counter()
    for cell, count in cells.value_counts(sort=False).items():
        tally[named(cell)] += count
    return tally


def _unlike(tallies: Mapping[str, Counter[str]]) -> bool:
    """Tell whether two sides have their values in other proportions."""
    a, b = tallies.values()
    return any(a[value] * b.total() != b[value] * a.total() for value in a | b)


def _tallies(tallies: Mapping[str, Counter[str]]) -> str:
    return _by(
        {k: listing(f"{n} × {value}" for value, n in v.most_common()) for k, v in tallies.items()}
    )


def _by(values: Mapping[str, object]) -> str:
    return "; ".join(f"{label}: {value}" for label, value in values.items())
