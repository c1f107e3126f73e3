"""The report of several leads."""

from pathlib import Path

from ecgspca._util.text import counted
from ecgspca._version import __version__
from ecgspca.io.lead_names import written_name
from ecgspca.report import wording
from ecgspca.report.figures.leads import plot_leads, plot_mean_beats
from ecgspca.report.figures.qt import plot_qt
from ecgspca.report.leads_wording import INTERVALS, why_missing
from ecgspca.report.methods import added_since, methods_text
from ecgspca.report.page import Link, Page
from ecgspca.report.style import plain_margins
from ecgspca.results.leads import LeadsAnalysis
from ecgspca.results.measures import missing_reasons

_QT_VARIABILITY = {
    "joint_sdqt_ms": "SDQT",
    "joint_sdqt_noise_ms": "SDQT of noise alone",
    "joint_sdqt_net_ms": "Net SDQT",
    "joint_qt_stv_ms": "QT short-term variability",
    "joint_qtvi": "QTVI",
}
#: The table's columns, under headings that are short enough for all to fit on the page.
_COLUMNS = {
    "shape_variability": "Shape variability",
    "shape_variability_qrs": "In QRS",
    "shape_variability_stt": "In ST-T",
    "noise_rms": "Noise",
    "t_amplitude": "T wave",
    "qt_ms": "QT",
    "sdqt_ms": "SDQT",
    "pc_1_verdict": "PC1",
    "alternans_present": "Alternans",
    "alternans_voltage_uv": "Its size",
}
_WITHOUT_INTERVALS = ("0.1.0", "0.2.0")
_JOINT_METHOD = (
    "The P onset, the QRS onset and end, and the T end were the medians of the leads' own marks. "
    "Each beat's QT came from one stretch of the ST-T segment, which was fitted to all leads at "
    "once, with the leads weighted by the inverse covariance of their noise."
)


def write_leads_report(leads: LeadsAnalysis, folder: Path) -> None:
    """Write report.html and the figures. Each lead's own report must lie in its folder."""
    recording = leads.reference.recording
    span = f"{recording.start:g} to {recording.start + recording.duration:.0f} s"
    page = Page(
        wording.title(recording.source), f"{len(leads.leads)} leads, {recording.fs:g} Hz, {span}"
    )
    _intervals(page, leads)
    if leads.analyses:
        _each_lead(page, leads, folder)
    page.warnings(text for text in leads.warnings if text not in leads.qt.warnings)
    _method(page, leads)
    page.write(folder / "report.html")


def _intervals(page: Page, leads: LeadsAnalysis) -> None:
    measures = leads.joint_measures()
    page.lead(f"The intervals, from {counted(len(leads.beats), 'lead')} at once")
    page.facts(
        (label, wording.measure_text(name, measures[name], ""))
        for name, label in (INTERVALS | _QT_VARIABILITY).items()
    )
    page.text(*why_missing(leads))
    page.warnings(leads.qt.warnings)
    if leads.intervals.qrs_ms is not None:
        page.figure(
            lambda: plot_mean_beats(leads),
            "Each lead's mean beat, with the marks that were set from all leads at once.",
        )
    if leads.qt.sdqt_ms is not None:
        page.figure(plain_margins(plot_qt(leads)), "Each beat's QT, from all leads at once.")


def _each_lead(page: Page, leads: LeadsAnalysis, folder: Path) -> None:
    analyses = leads.analyses
    page.heading("Each lead")
    page.text(
        f"{len(analyses)} of {len(leads.leads)} leads were analysed on the same beats and R times, "
        f"found in lead {written_name(leads.reference_lead)}. "
        f"{wording.about_beats(leads.reference)}"
    )
    is_one_unit = len({analysis.beats.recording.unit for analysis in analyses.values()}) == 1
    page.figure(
        plain_margins(plot_leads(leads), between=0.25 if is_one_unit else 0.75, above=0.32),
        "Each lead's mean beat ± 2 SD along its own first component, with its verdict.",
        save_as=folder / "figures" / "leads",
    )
    table = leads.table
    shown = [name for name in _COLUMNS if table[name].notna().any()]
    page.table(
        ("Lead", *(_COLUMNS[name] for name in shown)),
        (_row(leads, lead, shown) for lead in leads.leads),
    )
    reasons = missing_reasons(next(iter(analyses.values())))
    empty = [name for name in _COLUMNS if name not in shown and name in reasons]
    first_with = {reasons[name]: name for name in reversed(empty)}
    page.note(
        "".join(
            f"{wording.label_of(name)} is left out, since no lead has it. {reasons[name]} "
            for name in empty
            if name in first_with.values()
        )
        + "Each lead's name opens its own report, which explains any dash. leads.csv has every "
        "measure."
    )


def _row(leads: LeadsAnalysis, lead: str, columns: list[str]) -> list[object]:
    if lead in leads.failures:
        return [written_name(lead), "no result", *["–"] * (len(columns) - 1)]
    link = Link(written_name(lead), f"{leads.folders[lead]}/report.html")
    return [link, *wording.record_facts(leads[lead], columns)]


def _method(page: Page, leads: LeadsAnalysis) -> None:
    version, reference = leads.versions["ecgspca"], leads.reference
    page.heading("Method")
    if leads.analyses:
        page.text(
            f"{methods_text(leads.settings, version, reference.corrections)} Shape and timing "
            f"were judged in lead {written_name(leads.reference_lead)}, and a beat that was "
            "damaged in any lead was left out of every lead's components.",
            added_since(leads.settings, version),
        )
    added = f" These were added with ecgspca {__version__}." * (version in _WITHOUT_INTERVALS)
    page.text(
        _JOINT_METHOD + added,
        f"Source: {reference.recording.source}. {reference.recording.credit or ''}",
    )
    page.provenance(leads.settings.model_dump(), leads.versions)
