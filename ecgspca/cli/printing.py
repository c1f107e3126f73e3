"""What the commands show in the terminal."""

from __future__ import annotations

import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ecgspca._util.running import Progress
from ecgspca._util.text import counted

if TYPE_CHECKING:
    from ecgspca.io import SourceInfo
    from ecgspca.io.events import Event
    from ecgspca.results.base import Result
    from ecgspca.results.study import StudyResult

_FAILURES_SHOWN = 10
_MARKERS_SHOWN = 100
_REFRESH_S = 0.1


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Yield a callback that draws a bar for each stage on stderr, where that is a terminal."""
    if not sys.stderr.isatty():
        yield lambda stage, done, total: None
        return
    import rich.console
    import rich.progress

    console = rich.console.Console(stderr=True)
    columns = (
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.TaskProgressColumn(),
        rich.progress.TimeElapsedColumn(),
    )
    # A thread that refreshed them would keep the work from being shared among the cores.
    bars = rich.progress.Progress(*columns, console=console, transient=True, auto_refresh=False)
    tasks: dict[str, rich.progress.TaskID] = {}
    drawn = 0.0

    def update(stage: str, done: float, total: float) -> None:
        nonlocal drawn
        if stage not in tasks:
            tasks[stage] = bars.add_task(stage)
        bars.update(tasks[stage], completed=done, total=total)
        if not 0 < done < total or time.monotonic() > drawn + _REFRESH_S:
            bars.refresh()
            drawn = time.monotonic()

    with bars:
        yield update


def print_info(info: SourceInfo, events: Sequence[Event]) -> None:
    """Show what a source holds."""
    print(f"{info.label} ({info.format})")
    if info.duration is None:
        print("Length: not known without a sampling rate; give --fs")
    else:
        print(f"Length: {info.duration:g} s ({info.duration / 60:.1f} min)")
    markers = [f"{counted(len(events), 'marker')} in the file"] if events else []
    print(f"Annotations: {', '.join([*info.annotations, *markers]) or 'none'}")
    rows = [("index", "lead", "rate", "unit", "ECG")]
    for index, lead in enumerate(info.leads):
        rate = "not stated" if lead.fs is None else f"{lead.fs:g} Hz"
        ecg = "yes" if lead.is_ecg else "no"
        rows.append((str(index), lead.name or "(no name)", rate, lead.unit or "not stated", ecg))
    _print_table(rows)
    if events:
        _print_markers(events)
    if info.credit:
        print(info.credit)


def _print_markers(events: Sequence[Event]) -> None:
    """List the markers. Of very many, those that are rarest are the ones that name a stretch."""
    counts = Counter(event.name for event in events)
    shown = sorted(events, key=lambda event: counts[event.name])[:_MARKERS_SHOWN]
    rows = [("start", "duration", "marker, for --event")]
    for event in sorted(shown, key=lambda event: event.onset):
        name = "".join(letter if letter.isprintable() else " " for letter in event.name)
        duration = f"{event.duration:.7g} s" if event.duration else "not stated"
        rows.append((f"{event.onset:.7g} s", duration, name))
    print()
    _print_table(rows)
    if hidden := len(events) - len(shown):
        print(f"and {hidden:,} more")


def _print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(n) for cell, n in zip(row, widths, strict=True)).rstrip())


def print_result(result: Result) -> None:
    """Show the gist of a result of any kind."""
    from ecgspca.report import wording
    from ecgspca.report.leads_wording import about_intervals
    from ecgspca.results.leads import LeadsAnalysis
    from ecgspca.results.record import Analysis

    summary = result.summary()
    if summary["kind"] == "leads":
        which = f"{summary['n_leads_used']} of {len(summary['leads'])} leads"
    else:
        which = f"lead {summary['lead']}" if summary["lead"] else "one lead"
    print(
        f"Analysed {summary['source']}, {which}: "
        f"{summary['n_used']} of {summary['n_detected']} beats used"
    )
    if summary["kind"] == "windows":
        print(f"{summary['n_windows_used']} of {summary['n_windows']} windows analysed")
    for note in summary.get("notes", ()):
        print(note)
    if isinstance(result, Analysis):
        print(*wording.summary_lines(result), sep="\n")
    if isinstance(result, LeadsAnalysis):
        print(*about_intervals(result), sep="\n")
    print_warnings(summary["warnings"])


def print_study(result: StudyResult) -> None:
    """Show how a study ended, and what it found."""
    from ecgspca.report.study.wording import findings

    table = result.results
    excluded = f", {result.n_excluded} outside the quality limits" if result.n_excluded else ""
    print(f"{(table['status'] == 'ok').sum()} of {len(table)} records analysed{excluded}")
    failed = table[table["status"] == "failed"].head(_FAILURES_SHOWN)
    for name, error in zip(failed["id"], failed["error"], strict=True):
        print(f"Failed: {name}: {error}", file=sys.stderr)
    if result.n_failed > _FAILURES_SHOWN:
        print(f"results.csv lists all {result.n_failed} failures.", file=sys.stderr)
    for sentence, found in findings(result):
        print(sentence, *found, sep="\n")
    print_warnings(result.warnings)
    print(f"Report: {result.folder / 'report.html'}")


def print_warnings(warnings: Iterable[str]) -> None:
    """Show warnings, on stderr."""
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
