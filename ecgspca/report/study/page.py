"""A study's report: one offline page, and the summary that a notebook shows."""

from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from ecgspca._util.text import counted, p_text
from ecgspca.errors import InputError, kind_of
from ecgspca.report.page import Link, Page
from ecgspca.report.study import curves, models, patients, records, wording
from ecgspca.report.study.patients import MOST_DRAWN, for_page
from ecgspca.report.study.wording import NOTHING, number
from ecgspca.report.wording import label_of
from ecgspca.results.study import StudyResult
from ecgspca.study import tables
from ecgspca.study.comparisons import CONFOUNDERS
from ecgspca.study.records import FRONT, MOST_LEVELS
from ecgspca.study.statistics import ALPHA
from ecgspca.study.tables import CAUSES, levels

# Longer tables are closed at first, so that what follows them stays within reach.
_OPEN_ROWS = 25
_OPEN_CONTRASTS = 6
_NOTEBOOK_ROWS, _NOTEBOOK_WARNINGS = 14, 3
# Inches between panels that share a y axis.
_SHARED_GAP = 0.2
_FILES = {
    "results.csv": "every measure of every record",
    "by_patient.csv": "the values that were tested, with your own columns",
    "by_lead.csv": "every measure of every lead",
    "comparisons.csv": "every rank test",
    "models.csv": "every term of every model",
    "flow.csv": "the records from listed to analysed",
    "characteristics.csv": "the groups' characteristics",
    "group_curves.csv": "each group's mean beat and shape variability along the cycle",
    "cohort_modes.csv": "the curves of the cohort modes",
    "resolved_config.toml": "the records and settings, to run the study again",
}


def write_study_report(result: StudyResult, folder: Path) -> None:
    """Write a study's report.html and figures into a folder. No recording is needed."""
    page, figures = Page(result.name, wording.headline(result)), folder / "figures"
    measured = [name for name in result.measures if result.by_patient[name].notna().any()]
    primary = [name for name in measured if name not in result.secondary]
    secondary = [name for name in measured if name in result.secondary]
    for sentence, findings in wording.findings(result):
        page.lead(sentence)
        page.bullets(findings)
    general = [text for text in result.warnings if kind_of(text) != "model"]
    # The tests' notes refer by number to these, and to those that follow at the tables.
    numbers = {_key(text): number for number, text in enumerate(general, start=1)}
    more = ["The models have warnings of their own, in their section."]
    numbered = [f"({number}) {text}" for number, text in enumerate(general, start=1)]
    page.warnings(numbered + more * (len(general) < len(result.warnings)))
    _patients(page, result)
    if primary:
        page.heading("Measures" if result.notes is None else "Primary measures")
        _family(page, result, primary, figures, "", numbers)
    _group_curves(page, result, figures)
    _models(page, result, figures)
    if secondary:
        page.heading("Secondary measures")
        sentence, findings = wording.rank_findings(result, secondary=True)
        page.text(sentence)
        page.bullets(findings)
        _family(page, result, secondary, figures, "secondary_" if primary else "", numbers)
    _cohort(page, result, figures)
    records.add_review_list(page, result, folder)
    page.heading("Methods")
    page.text(result.methods)
    page.heading("Files")
    names = [*result.tables, "resolved_config.toml"]
    there = [name for name in names if (folder / name).exists() or (result.folder / name).exists()]
    page.table(
        ("File", "Content"), [(Link(n, n), text) for n, text in _FILES.items() if n in there]
    )
    records.add_records(page, result)  # Last, since so many pictures would bury what follows.
    page.provenance(result.settings, result.versions)
    page.write(folder / "report.html")


def study_html(result: StudyResult) -> str:
    """Summarise a study for a notebook: its primary tests, and its models' terms of interest."""
    tests = wording.family_rows(result, secondary=False)
    tests = tests if len(tests) else result.comparisons
    terms = wording.shown_models(result)
    terms = terms[terms["kind"].isin(wording.OF_INTEREST)]
    parts = [f"<p><b>{escape(result.name)}</b>: {escape(wording.headline(result))}</p>"]
    for table, cells in ((tests, _brief_test), (terms, _brief_term)):
        if len(table):
            brief = pd.DataFrame(map(cells, table.head(_NOTEBOOK_ROWS).itertuples()))
            parts.append(brief.to_html(index=False, border=0))
    remarks = [f"Warning: {text}" for text in result.warnings[:_NOTEBOOK_WARNINGS]]
    for name, count, shown in (
        ("warnings", len(result.warnings), _NOTEBOOK_WARNINGS),
        ("comparisons", len(result.comparisons), min(len(tests), _NOTEBOOK_ROWS)),
        ("models", len(result.models), min(len(terms), _NOTEBOOK_ROWS)),
    ):
        if count > shown:
            remarks.append(f"See .{name} for all {count}.")
    if result.comparisons["note"].any():
        remarks.append("Some tests have caveats, in the column note of .comparisons.")
    parts += [f"<p>{escape(remark)}</p>" for remark in remarks]
    # Jupyter would set what stands between two dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _brief_test(row: Any) -> dict[str, str]:
    return {
        "Comparison": wording.contrast_title(row.a, row.b, row.within),
        "Measure": wording.measure_title(row),
        "Patients": f"{row.n_b}, {row.n_a}" if row.kind == "groups" else str(row.n_a),
        "Difference (95% CI)": wording.difference_text(row),
        "p (Holm)": p_text(row.p_holm),
    }


def _brief_term(row: Any) -> dict[str, str]:
    return {
        "Model term": row.title,
        "Measure": wording.measure_title(row),
        "Patients": str(row.n),
        "Adjusted estimate (95% CI)": _estimate(row),
        "p (Holm)": p_text(row.p_holm),
    }


def _estimate(row: Any) -> str:
    return ("×\xa0" if row.unit == "ratio" else "") + wording.estimate_text(row)


def _patients(page: Page, result: StudyResult) -> None:
    page.heading("Patients and records")
    flow = tables.flow_table(result.results)
    rows = [[group or "no group", *counts] for group, *counts in flow.to_numpy().tolist()]
    rows = [*rows * (len(rows) > 1), ["all", *flow.drop(columns="group").sum()]]
    header = ["Group", "Records listed", "Failed", "Excluded by quality", "Analysed"]
    header += ["Patients listed", "Patients analysed"]
    page.table(header, rows, folded=_folded(len(rows), "row"))
    lost = result.results[result.results["status"] != "ok"]
    if result.by_lead is not None:
        leads = result.by_lead.query("status != 'ok' and lead != ''")
        named = leads[list(FRONT)].assign(id=leads["id"] + ", lead " + leads["lead"])
        lost = pd.concat([lost, named])
    if len(lost):
        page.subheading("Left out")
        page.text("These are missing from every table and figure below.")
        title = _folded(len(lost), "row")
        if len(lost) > MOST_DRAWN:
            title, lost = f"The first {_OPEN_ROWS} of {title}", lost.head(_OPEN_ROWS)
        rows = lost[["id", "group", "status", "error"]].to_numpy().tolist()
        page.table(("Record", "Group", "Status", "Reason"), rows, folded=title)
    _characteristics(page, result)


def _characteristics(page: Page, result: StudyResult) -> None:
    table = result.characteristics
    table = tables.characteristics_table(result.results, ()) if table is None else table
    columns = list(table.groupby(["group", "condition"], sort=False))
    if not 0 < len(columns) <= MOST_LEVELS:
        return
    sizes = ((own["n"] + own["n_missing"]).max() for _, own in columns)
    titles = (", ".join(filter(None, labels)) or "all" for labels, _ in columns)
    header = [f"{title} (n\xa0=\xa0{size})" for title, size in zip(titles, sizes, strict=True)]
    rows: list[list[str]] = []
    causes: list[list[str]] = []
    for (name, level), own in table.groupby(["variable", "level"], sort=False):
        if own["n"].sum():
            scale, unit = wording.shown_unit(own["unit"].iloc[0])
            title = label_of(str(name)) + (f": {level}" if level else "")
            like = own["median"].abs().max()
            cells = (_characteristic(row, scale, like) for row in own.itertuples())
            (causes if name in CAUSES else rows).append([wording.with_unit(title, unit), *cells])
    page.subheading("Characteristics")
    page.table(["", *header], rows)
    lead = "" if result.by_lead is None else " Each record gives its first analysed lead."
    page.note(f"Median (quartiles), or number (share), of the analysed patients.{lead}")
    if causes:
        page.subheading("The beats' change, by its cause")
        page.table(["", *header], causes)
        page.note(
            "Each is a root mean square over the cycle, and 0 if it is within chance. The change "
            "with breathing is missing where no breathing was found."
        )


def _characteristic(row: Any, scale: float, like: float) -> str:
    if not row.n:
        return NOTHING
    if row.level:
        text = f"{row.n_level} ({row.n_level / row.n:.0%})"
    else:
        text = wording.spread_text(*(number(x, scale, like) for x in (row.median, row.q1, row.q3)))
    return text + (f"; {row.n_missing} missing" if row.n_missing else "")


def _family(
    page: Page,
    result: StudyResult,
    names: list[str],
    figures: Path,
    prefix: str,
    numbers: dict[str, int],
) -> None:
    """Add the figures and tests of one family's measures."""
    page.text(" ".join(wording.about_measures(names)))
    tests = result.comparisons[result.comparisons["measure"].isin(names)]
    first = patients.one_lead(result, None)[0]
    drawn = [name for name in names if first[name].notna().any()]
    if drawn:
        page.figure(
            lambda: for_page(patients.plot_groups(result, drawn, None, None)),
            patients.groups_caption(result, drawn),
            save_as=figures / f"{prefix}groups",
        )
    of_leads = [name for name in names if not tables.is_joint(name)]
    if result.by_lead is not None and of_leads and not prefix:
        figure = patients.plot_leads(result, of_leads[0])
        page.figure(figure, "The first of these measures, lead by lead.", save_as=figures / "leads")
    _comparisons(page, result, tests[tests["kind"] == "groups"], numbers)
    if drawn and 1 < len(levels(result.results, "condition")) <= MOST_LEVELS:
        page.subheading("Within patients")
        caption = "A thick line joins a group's medians. " + (
            "The bands hold its middle half."
            if patients.is_large(result)
            else "Each thin line is a patient."
        )
        figure = for_page(patients.plot_conditions(result, drawn, None, None))
        page.figure(figure, caption, save_as=figures / f"{prefix}conditions")
    _comparisons(page, result, tests[tests["kind"] == "conditions"], numbers)


def _comparisons(
    page: Page, result: StudyResult, table: pd.DataFrame, numbers: dict[str, int]
) -> None:
    """Add a table for each contrast. `numbers` holds the notes that the page has so far."""
    if table.empty:
        return
    page.note(
        f"{table['test'].iloc[0]} tests, with Holm's correction over "
        f"{counted(table['p_value'].count(), 'test')}. Values are medians (quartiles) over n "
        "patients. The difference is the Hodges-Lehmann estimate. The notes are the numbers of "
        "the warnings that concern a test."
    )
    contrasts = table.groupby(["within", "a", "b"], sort=False)
    for (within, a, b), tests in contrasts:
        rows = list(tests.itertuples())
        sides = [
            f"{side} (n\xa0=\xa0{wording.span_text(tests[n])})"
            for side, n in ((a, "n_a"), (b, "n_b"))
        ]
        header = ("Measure", *sides, "Difference (95%\xa0CI)", "p", "Holm's\xa0p", "Notes")
        found = (tests["p_holm"] < ALPHA).sum()
        title = f"{counted(len(rows), 'comparison')}, {found} with Holm's p < {ALPHA}"
        is_long = len(contrasts) > _OPEN_CONTRASTS or len(rows) > _OPEN_ROWS
        page.subheading(wording.contrast_title(a, b, within))
        cells, notes = [], []
        for row in rows:
            for note in wording.notes_of(result, row):
                if _key(note) not in numbers:
                    numbers[_key(note)] = max(numbers.values(), default=0) + 1
                    notes.append(f"({numbers[_key(note)]}) {note}")
            marks = sorted(numbers[_key(note)] for note in wording.notes_of(result, row))
            cells.append([*_comparison(row), ", ".join(map(str, marks))])
            if pd.notna(getattr(row, "median_high_a", None)):
                limits = wording.row_numbers(row, "median_high_a", "median_high_b")
                cells.append(["\u2003upper limit", *(f"≤ {x}" for x in limits), "", "", "", ""])
        page.table(header, cells, folded=title if is_long else "")
        page.warnings(notes)


def _key(warning: str) -> str:
    """A confounder has one warning for the study, though each test's note has its own medians."""
    return kind_of(warning) if kind_of(warning) in CONFOUNDERS else warning


def _comparison(row: Any) -> tuple[str, ...]:
    def spread(side: str) -> str:
        median, q1, q3 = wording.row_numbers(row, f"median_{side}", f"q1_{side}", f"q3_{side}")
        return wording.spread_text(median, q1, q3) if getattr(row, f"n_{side}") > 1 else median

    return (
        wording.measure_title(row),
        spread("a"),
        spread("b"),
        wording.difference_text(row),
        p_text(row.p_value),
        p_text(row.p_holm),
    )


def _group_curves(page: Page, result: StudyResult, figures: Path) -> None:
    groups, conditions = (len(levels(result.results, name)) for name in ("group", "condition"))
    if result.group_curves is None or max(groups, conditions) > MOST_LEVELS:
        return
    page.heading("Where in the beat")
    caption = "The mean of the patients' mean beats."
    if result.group_curves["shape_median"].notna().any():
        caption += (
            " Below it, the median of their shape variability at each point of the cycle, with "
            "the quartiles shaded. No test is made point by point."
        )
    if conditions > curves.CONDITIONS_DRAWN:
        caption += f" Only the first {curves.CONDITIONS_DRAWN} conditions are drawn."
    if result.by_lead is not None:
        caption += " Each record gives its first analysed lead."
    page.figure(
        lambda: for_page(curves.plot_group_curves(result), between=_SHARED_GAP),
        caption,
        save_as=figures / "group_curves",
    )


def _models(page: Page, result: StudyResult, figures: Path) -> None:
    warnings = [text for text in result.warnings if kind_of(text) == "model"]
    if result.models.empty and not warnings:
        return
    page.heading("Models")
    page.warnings(warnings)
    if len(drawn := result.models.dropna(subset="estimate")):
        caption = (
            "Each term's estimate with its 95% interval, adjusted for the other terms. A filled "
            f"square has p < {ALPHA} after Holm's correction."
        )
        lead = next(filter(None, drawn["lead"]), None)
        page.figure(models.plot_models(result, lead), caption, save_as=figures / "models")
    if len(result.models):
        _terms(page, wording.shown_models(result))
    for place, name in enumerate(result.predictors, start=1):
        caption = (
            "Each dot is the median of a tenth of a group, with its quartiles."
            if patients.is_large(result)
            else "Each dot is a patient in one condition."
        ) + (
            " A line has the model's adjusted slope, and "
            "passes through the centre of its group. On a log scale, 0 stands at half the "
            "smallest other value."
        )
        with suppress(InputError):  # No patient has both values, as the warnings say.
            figure = models.plot_predictor(result, name, None)
            page.figure(figure, caption, save_as=figures / f"predictor_{place}")


def _terms(page: Page, table: pd.DataFrame) -> None:
    header = ("Term", "Measure", "n", "Estimate (95%\xa0CI)", "p", "Holm's\xa0p")
    is_asked = table["kind"].isin(wording.OF_INTEREST)
    for part, is_open in ((table[is_asked], True), (table[~is_asked], not is_asked.any())):
        rows = [
            (
                "" if place else title,
                wording.measure_title(row),
                row.n,
                _estimate(row),
                p_text(row.p_value),
                p_text(row.p_holm),
            )
            for title, own in part.groupby("title", sort=False)
            for place, row in enumerate[Any](own.itertuples())
        ]
        if rows:
            folded = _folded(len(rows), "term") if is_open else "The covariates' terms"
            page.table(header, rows, folded=folded)
    crossed = (
        " Group × condition sets the group's estimate in that condition against that in the first."
    )
    page.note(
        "Linear models with robust errors, of n patients. × marks a ratio of geometric means, from "
        "a model of the logarithm; any other estimate is a difference. Holm's correction is over "
        f"the terms of one kind.{crossed if (table['kind'] == 'interaction').any() else ''}"
    )


def _cohort(page: Page, result: StudyResult, figures: Path) -> None:
    modes = result.cohort_modes
    if modes is None:
        return
    page.heading("Cohort modes")
    weights = (
        "Each counts in proportion to the variance of their beats"
        if modes.agreement is None
        else "Each has the same say, whatever their gain or amount of variation"
    )
    caption = (
        f"How beats vary within records, pooled over {counted(modes.n_patients, 'patient')}. "
        f"{weights}. Differences between patients' mean beats play no part."
    )
    page.figure(
        lambda: for_page(curves.plot_cohort_modes(result, None), between=_SHARED_GAP),
        caption,
        save_as=figures / "cohort_modes",
    )
    shares = zip(modes.explained_variance_ratio, modes.largest_patient_share, strict=True)
    rows = [
        (j + 1, f"{ratio:.0%}", f"{share:.0%}", number(agreement, like=1))
        for j, (ratio, share) in enumerate(shares)
        for agreement in [None if modes.agreement is None else modes.agreement[j]]
    ]
    header = ("Mode", "Share of the variance", "Most from one patient", "Agreement between halves")
    page.table(header, rows)
    page.note(
        "Agreement is the cosine between the modes of two halves of the patients, as the median "
        "of three ways to halve them: 1 is the same curve, and 0 an unrelated one."
    )


def _folded(count: int, noun: str) -> str:
    return counted(count, noun) if count > _OPEN_ROWS else ""
