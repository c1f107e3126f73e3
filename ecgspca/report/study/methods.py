"""A paragraph on what a study did, for a paper."""

from collections.abc import Iterable, Iterator
from itertools import compress
from typing import Any

import pandas as pd

from ecgspca._util.text import counted, listing
from ecgspca._version import __version__
from ecgspca.report.methods import methods_text
from ecgspca.report.study.wording import about_plain_measures, span_text
from ecgspca.results.study import StudyResult
from ecgspca.settings import Settings
from ecgspca.study.config import Quality, Study
from ecgspca.study.tables import common_unit, label_in_text

_RANK_TESTS = {
    "groups": "Groups were compared by two-sided Mann-Whitney tests",
    "conditions": "Conditions were compared by two-sided Wilcoxon signed-rank tests",
}


def methods_paragraph(study: Study, result: StudyResult, outcomes: list[dict[str, Any]]) -> str:
    """Describe a study by the settings that its records were really analysed with."""
    ok = (result.results["status"] == "ok").tolist()
    used = [record.settings for record in compress(study.records, ok)]
    if not used:
        return "No record could be analysed within the study's limits."
    dumps = [settings.model_dump() for settings in {id(s): s for s in used}.values()]
    varied = [name for name in dumps[0] if any(dump[name] != dumps[0][name] for dump in dumps)]
    shared = {name: value for name, value in dumps[0].items() if name not in varied}
    settings = study.settings.model_copy(update=shared)
    corrected = [o["corrected"] for o in compress(outcomes, ok) if "corrected" in o]
    changes = [pair for counts in corrected for pair in counts.items()]
    corrections = pd.DataFrame(changes, columns=["action", "n_beats"]) if corrected else None
    sentences = [
        *_flow(result, study.quality),
        *_material(result.results[ok], settings, varied),
        methods_text(settings, __version__, corrections),
    ]
    if corrected:
        sentences.append(f"Corrections by hand concerned {counted(len(corrected), 'record')}.")
    if others := [name for name in varied if name != "corrections"]:
        sentences.append(f"These settings were set record by record: {', '.join(others)}.")
    credits = dict.fromkeys(filter(None, (outcome.get("credit") for outcome in outcomes)))
    parts = (_measures(result), _cohort(result), _rank_tests(result), _models(result))
    return " ".join([*sentences, *(sentence for part in parts for sentence in part), *credits])


def _flow(result: StudyResult, quality: Quality) -> Iterator[str]:
    results = result.results
    done = results[results["status"] == "ok"]
    share = quality.min_used_share
    limits = [
        text.format(limit, unit=common_unit(results))
        for text, limit in (
            ("at least {} used beats", quality.min_beats),
            ("at least {:g}% of its beats used", None if share is None else 100 * share),
            ("noise of at most {:g} {unit} (RMS)", quality.max_noise_rms),
        )
        if limit is not None
    ]
    if limits:
        yield f"A record was required to have {listing(limits)}."
    if limits and result.by_lead is not None:
        judged = result.by_lead["status"][result.by_lead["status"] != "failed"]
        yield (
            f"Each lead was judged on its own, which left out {(judged == 'excluded').sum()} of "
            f"{counted(len(judged), 'lead')}; a record stayed if any of its leads did."
        )
    if limits or result.n_failed:
        lost = [f"{result.n_failed} could not be analysed"]
        lost += [f"{result.n_excluded} fell outside these limits"] * bool(limits)
        yield f"Of {counted(len(results), 'listed record')}, {listing(lost)}."
    yield (
        f"The study comprised {counted(len(done), 'ECG record')} of "
        f"{counted(done['patient'].nunique(), 'patient')}."
    )


def _material(done: pd.DataFrame, settings: Settings, varied: list[str]) -> Iterator[str]:
    leads = listing(dict.fromkeys(lead or "unnamed" for lead in done["lead"]))
    rates = listing(sorted({round(fs) for fs in done["fs"]}))
    which = "Several leads were analysed on shared beats" if "n_leads" in done else f"Lead: {leads}"
    yield f"{which}; sampling rate: {rates} Hz."
    marker = " after the marker" * ("event" in done)
    if marker:
        yield "Records were cut to the stretch that an event marker named."
    if settings.duration and "duration" not in varied:
        start = "" if "start" in varied else f" from {settings.start:g} s{marker}"
        yield f"Each record was a segment of up to {settings.duration:g} s{start}."
    if settings.window:
        yield (
            f"Each window of {settings.window:g} s was analysed on its own, and a record's value "
            "is the median over its windows."
        )
    beats = done["n_used"]
    span = f"{beats.min()} to {beats.max()}"
    yield f"A median of {beats.median():.0f} beats per record were used (range {span})."


def _measures(result: StudyResult) -> Iterator[str]:
    primary = [name for name in result.measures if name not in result.secondary]
    for family, names in (("primary", primary), ("secondary", list(result.secondary))):
        if names:
            subject = "measure was" if len(names) == 1 else "measures were"
            yield f"The {family} {subject} {_named(names)}."
            yield from about_plain_measures(names)


def _named(names: list[str]) -> str:
    return _all_of(map(label_in_text, names))


def _all_of(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def _cohort(result: StudyResult) -> Iterator[str]:
    modes = result.cohort_modes
    if modes is None:
        return
    yield (
        "Cohort modes are the components of the pooled within-record covariance, with each "
        "record's covariance divided by its trace and each patient weighted equally."
    )
    if modes.agreement is not None and pd.notna(modes.agreement[0]):
        yield (
            "Their replication is the cosine between the modes of two halves of the patients, as "
            "the median of three halvings that were balanced by group."
        )


def _rank_tests(result: StudyResult) -> Iterator[str]:
    tested = result.comparisons.dropna(subset="p_value")
    if len(tested) or len(result.models):
        yield "The patient was the unit of analysis, with repeated records averaged."
    for kind, own in tested.groupby("kind", sort=False):
        sizes = own.groupby("family").size().items()
        families = " and, apart, ".join(counted(n, f"{family} test") for family, n in sizes)
        yield f"{_RANK_TESTS[str(kind)]}, with Holm's correction over {families}."
    if len(tested):
        yield "Differences are Hodges-Lehmann estimates, with 95% intervals that are not corrected."
    if tested["median_high_a"].notna().any():
        yield (
            "Where noise, divided by the fourth root of the number of beats, differed (p < 0.05), "
            "a test or model of shape variability or net SDQT was repeated on the upper limits. "
            "Its interval covers both results, and a lower value on the noisier side had to hold "
            "in both."
        )
    lacking = result.by_patient[[m for m in result.measures if m not in result.secondary]].isna()
    if count := result.by_patient["patient"][lacking.any(axis="columns")].nunique():
        yield (
            f"A value of a primary measure was missing for {counted(count, 'patient')}, and "
            "nothing was imputed."
        )


def _models(result: StudyResult) -> Iterator[str]:
    models = result.models
    if models.empty:
        return
    words = {"group": "group", "condition": "condition", "interaction": "their interaction"}
    pairs = zip(models["kind"], models["term"], strict=True)
    terms = list(dict.fromkeys(words.get(kind, term) for kind, term in pairs))
    errors = (
        "errors clustered by patient, with Mancl and DeRouen's small-sample correction"
        if result.by_patient["condition"].any()
        else "heteroscedasticity-consistent errors (HC3)"
    )
    yield (
        f"Primary measures were regressed on {_all_of(terms)} by least squares (statsmodels), "
        f"with {errors} and Student's t, in the {span_text(models['n'])} patients who had "
        "every value. Holm's correction was made over all measures for each kind of term."
    )
    if (models["unit"] == "ratio").any():
        yield (
            "Amplitudes and SDs were modelled as logarithms, so their estimates are ratios; a "
            "value of 0 was replaced by half the smallest other value of its measure."
        )
    fitted = set(models["measure"])
    if left := [m for m in result.measures if m not in (*result.secondary, *fitted)]:
        yield f"No model could be fitted for {_named(left)}."
