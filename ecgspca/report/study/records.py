"""The parts of a study's report on single records: which to review, and the list of all."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from ecgspca._util.files import safe_name
from ecgspca._util.text import amplitude, counted
from ecgspca.errors import InputError
from ecgspca.report.page import Card, Link, Page
from ecgspca.report.study import curves
from ecgspca.report.study.patients import MOST_DRAWN
from ecgspca.report.study.wording import NOTHING
from ecgspca.results.study import StudyResult
from ecgspca.storage.study import read_curves
from ecgspca.study.outcomes import overlay_of
from ecgspca.study.records import MOST_LEVELS
from ecgspca.study.tables import comparable, declared, label_in_text, levels

#: A page of the records to review and nothing else, for a reader who must not see the groups.
REVIEW_LIST = "review_list.html"
_MOST_TO_REVIEW = 10
# A clean record in sinus rhythm loses fewer of its beats than this.
_MANY_UNUSED = 0.1
# Healthy people differ by less. One ectopic beat that was taken for normal can do this much.
_TIMES_THE_MEDIAN = 3.0


def add_review_list(page: Page, result: StudyResult, folder: Path) -> None:
    """Add the records that most need a look, and write them as a page of their own too."""
    rows = list(_to_review(result))
    own = Page("Records to review")
    page.heading(own.title)
    for each in (page, own):
        if rows:
            each.text("These records most need a look. Their groups play no part in the choice.")
            each.table(("Record", "Why"), rows)
        else:
            each.text("No record stands out by its unused beats, its values or its warnings.")
    own.write(folder / REVIEW_LIST)
    page.bullets([Link("The same list alone, for a review that is blind to groups", REVIEW_LIST)])
    names = result.results["id"] + " " + result.results["source"]
    groups = (group for group in levels(result.results, "group") if len(group) > 2)
    if any(names.str.contains(group, case=False, regex=False).nunique() > 1 for group in groups):
        page.text("The ids or paths of these records name their groups, so no review is blind.")


def _to_review(result: StudyResult) -> Iterator[tuple[str | Link, str]]:
    done = result.results[result.results["status"] != "failed"]
    primary = (name for name in result.measures if name not in result.secondary)
    names = ["noise_rms", *(name for name in primary if declared(name).kind == "size")]
    values = comparable(done, names)[list(dict.fromkeys(names))]
    times = values / values.where(values > 0).median()
    detected, used = (done[name].astype(float) for name in ("n_detected", "n_used"))
    unused = (detected - used - 2) / detected  # The first and the last lack a neighbour.
    # On each sign's scale, 1 deserves a look. So does a warning, unless most records have one.
    warned = (done["warnings"] != "") * 1.0
    signs = [times / _TIMES_THE_MEDIAN, unused / _MANY_UNUSED, warned * (warned.mean() <= 0.5)]
    need = pd.concat(signs, axis="columns").max(axis="columns")
    # Ties go by the other signs, since the table's own order is often by group.
    order = pd.DataFrame({"need": need, "unused": unused, "noise": times["noise_rms"]})[need >= 1]
    for index in order.sort_values(list(order), ascending=False).index[:_MOST_TO_REVIEW]:
        row, largest = done.loc[index], times.loc[index].fillna(0)
        reasons = []
        if unused[index] >= _MANY_UNUSED:
            reasons.append(f"Only {row.n_used:,} of its {row.n_detected:,} beats were used.")
        if largest.max() >= _TIMES_THE_MEDIAN:
            what = label_in_text(str(largest.idxmax()))
            reasons.append(f"Its {what} is {largest.max():.1f} times the study's median.")
        pages = ("review.html", f"leads/{safe_name(row.lead)}/review.html")
        yield _link(result, row, *pages), " ".join(reasons) or "It has warnings."


def _link(result: StudyResult, row: Any, *pages: str) -> str | Link:
    """Return a record's id, as a link to the first of these pages that it has."""
    paths = (f"{row.folder}/{name}" for name in pages if row.folder)
    return next((Link(row.id, p) for p in paths if (result.folder / p).is_file()), row.id)


def add_records(page: Page, result: StudyResult) -> None:
    """Add a table and a picture of each record, unless there are too many to look through."""
    done = result.results[result.results["status"] != "failed"]
    if not 0 < len(done) <= MOST_DRAWN:
        return
    page.heading("Records")
    names = ["id", "status", "patient", "group", "condition", "lead", "unit", "n_used"]
    names += ["n_detected", "heart_rate_bpm", "noise_rms", "shape_variability", "total_variability"]
    records = done.reindex(columns=[*names, "warnings", "folder"])
    records["title"] = [_link(result, row, "report.html") for row in records.itertuples()]
    linked = [isinstance(title, Link) for title in records["title"]]
    header = ["Record", "Patient", "Group", "Condition", "Lead", "Beats used", "Rate (bpm)"]
    header += ["Noise", "Shape variability", "Total variability", "Warnings"]
    rows = [_record(row) for row in records.itertuples()]
    kept = [i for i in range(len(header)) if any(row[i] not in ("", NOTHING) for row in rows)]
    cells = ([row[i] for i in kept] for row in rows)
    page.table([header[i] for i in kept], cells, folded=f"Table of {counted(len(rows), 'record')}")
    if not records["folder"].any():
        return
    page.text(
        "Each record's mean beat (black) + 2·PC1 (orange) and − 2·PC1 (blue), over one cycle. The "
        f"grey bar is {curves.SCALE_BAR_MV} mV."
        + (" A name leads to the record's report." if any(linked) else ""),
        "A record with windows shows the one with the median PC1." if "n_windows" in done else "",
        ""
        if all(linked)
        else "To draw a record's own report, run ecgspca report on its folder in records/. Then "
        "run it on the study's folder, and this page links to it.",
    )
    groups = records.groupby("group", sort=False)
    for group, own in groups if 1 < len(groups) <= MOST_LEVELS else [(None, records)]:
        if group is not None:
            page.subheading(str(group) or "No group")
        page.gallery(card for row in own.itertuples() for card in _card(result, row))


def _record(row: Any) -> tuple[str | Link, ...]:
    sizes = (row.noise_rms, row.shape_variability, row.total_variability)
    return (
        row.title,
        "" if row.patient == row.id else row.patient,
        row.group,
        row.condition,
        row.lead,
        f"{row.n_used} of {row.n_detected}",
        f"{row.heart_rate_bpm:.0f}",
        *(amplitude(size, row.unit) for size in sizes),
        row.warnings,
    )


def _card(result: StudyResult, row: Any) -> Iterator[Card]:
    """Yield a record's picture, unless the study was copied without its records."""
    try:
        overlay = read_curves(result.folder, row.folder).overlay
    except OSError:
        try:
            overlay = overlay_of(result[row.id])
        except InputError:
            return
    if overlay is None:
        return
    facts = [row.condition, row.lead, counted(row.n_used, "beat"), row.warnings and "has warnings"]
    facts += ["excluded"] * (row.status == "excluded")
    png = curves.overlay_png(overlay[0], overlay[1], row.unit)
    yield Card(png, row.title, ", ".join(filter(None, facts)))
