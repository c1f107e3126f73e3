"""The report of one lead."""

from pathlib import Path

from ecgspca._util.text import amplitude, counted
from ecgspca.beats.waves import marked
from ecgspca.components.significance import N_DRAWS
from ecgspca.io.lead_names import written_name
from ecgspca.report import wording
from ecgspca.report.figures.beats import plot_beats, plot_excluded
from ecgspca.report.figures.components import adjusted_beside, plot_summary
from ecgspca.report.figures.modes import plot_modes
from ecgspca.report.figures.qt import plot_qt
from ecgspca.report.figures.series import plot_alternans, plot_spectra
from ecgspca.report.methods import added_since, methods_text
from ecgspca.report.mode_wording import CAUSE_NAMES, main_modes, mode_title
from ecgspca.report.page import Link, Page
from ecgspca.report.style import new_figure, plain_margins
from ecgspca.results.measures import ARTEFACT_NAMES
from ecgspca.results.record import Analysis
from ecgspca.simulate.examples import planted_causes

# Beats that are left out for these reasons look like the used ones.
_ORDINARY_LOOKING = ("edge", "neighbour", "other_lead", "gap")
_MOST_REASONS = 3
_QT_FACTS = (
    "pr_ms", "qrs_ms", "qt_ms", "qtc_ms", "sdnn_ms",
    "sdqt_ms", "sdqt_noise_ms", "sdqt_net_ms", "qt_stv_ms", "qtvi",
)  # fmt: skip
_BEAT_FACTS = (
    "qrs_height", "t_amplitude", "noise_rms", "shape_variability_qrs", "shape_variability_stt",
)  # fmt: skip
_CAUSE_LABELS = CAUSE_NAMES | {"breathing": "With breathing", "heart rate": "With heart rate"}
_YES_NO = {True: "yes", False: "no", None: "–"}


def write_report(analysis: Analysis, folder: Path, *, brief: bool = False) -> None:
    """Write report.html and the figures; if `brief`, with all text but only the main figures."""
    recording = analysis.beats.recording
    lead = f"Lead {written_name(recording.lead)}, " if recording.lead else ""
    span = f"{recording.start:g} to {recording.start + recording.duration:.0f} s"
    warned = f"; see {counted(len(analysis.warnings), 'warning')} below" * bool(analysis.warnings)
    page = Page(
        wording.title(recording.source),
        f"{lead}{recording.fs:g} Hz, {span}, {analysis.variability.heart_rate_bpm:.0f} bpm{warned}",
    )
    _causes(page, analysis)
    _modes(page, analysis, None if brief else folder / "figures" / "modes")
    page.warnings(analysis.warnings)
    _components(page, analysis, folder)
    _qt(page, analysis, brief)
    _beats(page, analysis, brief)
    _rhythms(page, analysis, brief)
    if brief:
        page.note("To add this lead's other figures, run ecgspca report on this page's folder.")
    _method(page, analysis)
    page.write(folder / "report.html")


def _causes(page: Page, analysis: Analysis) -> None:
    split = wording.by_cause(analysis)
    unit, planted = analysis.beats.recording.unit, planted_causes(analysis.beats.recording.source)
    if planted:
        page.text("This is a simulated healthy person, so the causes of the change are known.")
    page.lead(wording.headline(analysis))
    if planted and split:
        page.table(
            ("Cause", "Planted in the whole recording", "Found"),
            (
                (CAUSE_NAMES[cause], f"{amplitude(size, unit)}: {what}", split[cause])
                for cause, (size, what) in planted.items()
            ),
        )
    elif split:
        facts = [(_CAUSE_LABELS[cause], size) for cause, size in split.items()]
        if analysis.causes.other:
            facts.append(("Other change, at most", amplitude(analysis.causes.other_high, unit)))
        page.facts(facts)


def _modes(page: Page, analysis: Analysis, save_as: Path | None) -> None:
    shown = main_modes(analysis)
    if shown:
        page.figure(
            lambda: plain_margins(plot_modes(analysis), between=0.5),
            "The largest separate changes, or modes, at two standard deviations (SD). Titles "
            "describe the beat at +2 SD. Sizes are one SD over the whole beat, and add as squares.",
            save_as=save_as,
        )
    relation = " It leaves out drift and all that follows RR, including some of the breathing."
    page.text(wording.about_shape(analysis) + relation * (analysis.shape.variability is not None))
    if not shown:
        return
    if any(analysis.modes.by_sparsity[index] for index in shown):
        page.note("A mode found by sparsity alone may be a piece of a wider change.")
    if analysis.causes.breathing is None:
        page.note("Breathing was not detected, so its change is counted under other causes.")
    page.table(
        ("Mode", "QRS height", "ST level", "T wave", "QT", "In both halves", "By sparsity alone"),
        (_mode_row(analysis, index) for index in range(len(analysis.modes))),
        folded=f"All modes ({len(analysis.modes)}), with what +2 SD of each adds",
    )


def _mode_row(analysis: Analysis, index: int) -> tuple[str, ...]:
    modes, unit = analysis.modes, analysis.beats.recording.unit
    effects = {name: value and 2 * value for name, value in modes.effects[index].items()}
    return (
        f"{index + 1}. {mode_title(analysis, index)}",
        *(
            wording.measure_text("qt_ms" if name == "qt_ms" else "qrs_height", effects[name], unit)
            for name in ("qrs_height", "st_level", "t_amplitude", "qt_ms")
        ),
        _YES_NO[modes.in_both_halves[index]],
        _YES_NO[modes.by_sparsity[index]],
    )


def _facts(page: Page, analysis: Analysis, names: tuple[str, ...]) -> None:
    page.facts(
        zip(map(wording.label_of, names), wording.record_facts(analysis, names), strict=True)
    )


def _qt(page: Page, analysis: Analysis, brief: bool) -> None:
    page.heading("QT and the other intervals")
    if analysis.qt.sdqt_ms is None:
        page.text(wording.about_qt(analysis))
    _facts(page, analysis, _QT_FACTS)
    if analysis.qt.qt_ms is not None and not brief:
        figure, axes = new_figure(1, 2, height=2.5, width_ratios=(2, 1), sharey=True)
        plot_qt(analysis, ax=axes[0, 0])
        plot_qt(analysis, against_rr=True, ax=axes[0, 1])
        axes[0, 1].label_outer()
        axes[0, 1].get_legend().remove()
        page.figure(
            plain_margins(figure, between=0.2), "Each used beat's QT, over time and against RR."
        )


def _components(page: Page, analysis: Analysis, folder: Path) -> None:
    page.heading("The principal components")
    beside = " For an artefact, what --adjust gives stands there instead."
    page.figure(
        lambda: plain_margins(plot_summary(analysis), between=0.3, above=0.3),
        "The mean beat ± 2 SD along each principal component (PC), with QRS enlarged on the right."
        + beside * bool(adjusted_beside(analysis)),
        save_as=folder / "figures" / "overlay",
    )
    page.bullets(wording.about_components(analysis))
    rows = [_component_row(analysis, j) for j in range(len(analysis.components))]
    page.table(list(rows[0]), (list(row.values()) for row in rows))
    page.note(
        "The first four columns give each artefact's share of the component. The next three give "
        "the share of its scores that each cause explains. p is the chance of so strong a "
        "component in this record's own noise. Stability compares interleaved halves of the "
        "record. Persistence compares its first and second half, and says nothing of another day."
    )
    variability, unit = analysis.variability, analysis.beats.recording.unit
    budget = analysis.diagnostics.budget
    share = sum(budget.get(key, 0) for key in ARTEFACT_NAMES)
    page.text(
        f"The beats' plain SD is {amplitude(variability.total, unit)}, and {share:.0%} of that "
        "variance is artefact."
    )


def _component_row(analysis: Analysis, index: int) -> dict[str, str]:
    profile, verdict = analysis.diagnostics.components[index], analysis.verdicts[index]
    shares = {**profile.artefacts, **verdict.follows}
    agreements = {"Stability": profile.stability, "Persistence": verdict.persistence}
    return {
        "": f"PC{index + 1}",
        **{
            name.replace("_", " ").capitalize(): "–" if share is None else f"{share:.0%}"
            for name, share in shares.items()
        },
        "p": wording.lock_p_text(profile.p_value),
        **{name: "–" if value is None else f"{value:.2f}" for name, value in agreements.items()},
    }


def _beats(page: Page, analysis: Analysis, brief: bool) -> None:
    page.heading("The beats")
    _facts(page, analysis, _BEAT_FACTS)
    page.text(wording.about_beats(analysis.beats), *analysis.beats.recording.notes)
    page.bullets([Link("Look through every beat, and correct it", "review.html")])
    if brief:
        return
    waves, is_stretched = marked(analysis.beats)[1], analysis.settings.timebase == "cycle"
    page.figure(
        lambda: plain_margins(plot_beats(analysis)),
        "Used beats, without their baseline, with the marks of the average beat. "
        + "Their stretch to one length spreads the T waves. " * is_stretched
        + f"{waves.p_reason or ''} {waves.t_reason or ''}".strip(),
    )
    reasons = [code for code in analysis.beats.excluded if code not in _ORDINARY_LOOKING]
    if reasons := reasons[:_MOST_REASONS]:
        figure, axes = new_figure(1, len(reasons), height=2.4, sharey=True)
        for index, reason in enumerate(reasons):
            plot_excluded(analysis, reason, ax=axes[0, index])
            axes[0, index].label_outer()
        page.figure(
            plain_margins(figure, between=0.2),
            "Beats that were left out, by the reason in beats.csv and with their number, over the "
            "mean of the used beats.",
        )


def _rhythms(page: Page, analysis: Analysis, brief: bool) -> None:
    page.heading("Breathing and alternans")
    page.text(f"{wording.about_breathing(analysis)} {wording.about_alternans(analysis)}")
    if analysis.rhythms.spectra.reason is None and not brief:
        figure, axes = new_figure(height=2.3)
        plot_spectra(analysis, ax=axes[0, 0])
        page.figure(
            plain_margins(figure),
            "The spectra of the components' scores. Breathing is a peak at its rate, and alternans "
            "one at the right edge, which is half the heart rate.",
        )
    if analysis.rhythms.alternans.present:
        figure, axes = new_figure(1, 2, height=2.4)
        plot_alternans(analysis, ax=axes[0, 0])
        plot_alternans(analysis, spectrum=True, ax=axes[0, 1])
        page.figure(
            plain_margins(figure),
            "Half the difference between odd and even beats, and the ST-T spectrum.",
        )


def _method(page: Page, analysis: Analysis) -> None:
    page.heading("Method")
    settings, recording = analysis.settings, analysis.beats.recording
    methods = methods_text(settings, analysis.versions["ecgspca"], analysis.beats.corrections)
    page.text(
        f"{methods} P-values come from {N_DRAWS} random recuttings of the residual signal (seed "
        f"{settings.seed}).",
        added_since(settings, analysis.versions["ecgspca"]),
        f"Source: {recording.source}. {recording.credit or ''}",
    )
    page.provenance(settings.model_dump(), analysis.versions)
