"""A result of several leads in plain sentences, for its page and for the terminal."""

from ecgspca._util.text import counted, listing
from ecgspca.report.wording import measure_text
from ecgspca.results.leads import LeadsAnalysis

#: The measures that open the page, with their names there.
INTERVALS = {
    "heart_rate_bpm": "Heart rate",
    "joint_pr_ms": "PR",
    "joint_qrs_ms": "QRS",
    "joint_qt_ms": "QT",
    "joint_qtc_ms": "QTc (Fridericia)",
}


def about_intervals(leads: LeadsAnalysis) -> list[str]:
    """Return the intervals, then QT variability, then why any of them is missing."""
    qt, measures = leads.qt, leads.joint_measures()
    found = listing(
        f"{label.replace('Heart', 'heart')} {measure_text(name, measures[name], '')}"
        for name, label in INTERVALS.items()
        if measures[name] is not None
    )
    sentences = [f"From {counted(len(leads.beats), 'lead')} at once: {found}."]
    if qt.sdqt_ms is not None:
        text = f"Over {len(qt.series_ms):,} beats, QT varies with an SD of {qt.sdqt_ms:.2g} ms."
        if qt.sdqt_noise_ms is not None:
            text += f" This record's noise alone would give {qt.sdqt_noise_ms:.2g} ms."
        if qt.qt_stv_ms is not None:
            text += f" QT's short-term variability is {qt.qt_stv_ms:.2g} ms."
        sentences.append(text)
    return sentences + why_missing(leads)


def why_missing(leads: LeadsAnalysis) -> list[str]:
    """Return why the joint measures that are missing could not be measured."""
    qt, intervals = leads.qt, leads.intervals
    of_qt = f"QT was not measured. {qt.reason}" if qt.qt_ms is None else qt.reason
    of_pr = f"PR was not measured. {intervals.reason}" if intervals.pr_ms is None else None
    return [text for text in (of_qt, of_pr) if text]
