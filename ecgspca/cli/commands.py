"""The commands. Each imports what it needs itself, so that --help is instant."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import App, Group, Parameter

from ecgspca._util.parallel import processes
from ecgspca._version import __version__
from ecgspca.cli import printing
from ecgspca.cli.flags import given_settings, with_settings
from ecgspca.settings import Settings, resolve_settings, settings_with_config

DEMO_SOURCE = "example:mitdb-208"
RESULTS = Path("results")
SOME_RECORDS_FAILED = 1

Switch = Annotated[bool, Parameter(negative=(), show_default=False)]

app = App(
    name="ecgspca",
    help="How a heartbeat's shape changes from beat to beat. A research tool; it makes no "
    "diagnosis. Start with: ecgspca demo",
    version=__version__,
    help_format="plaintext",
    group_arguments=Group("Arguments", sort_key=-1),
    group_parameters=Group("Options", sort_key=0),
)


@app.command(sort_key=0)
def demo(*, out: Path = RESULTS / "demo") -> None:
    """Analyse a built-in real ECG and a simulated healthy one, offline.

    Parameters
    ----------
    out
        Folder for the result. That of the simulated ECG goes into its subfolder "simulated".
    """
    from ecgspca.report.wording import headline
    from ecgspca.results.record import analyze
    from ecgspca.simulate.examples import HEALTHY

    for source, folder, what in (
        (DEMO_SOURCE, out, "A real, noisy tape with many ectopic beats (MIT-BIH record 208)"),
        (HEALTHY, out / "simulated", "A simulated healthy person, whose causes are known"),
    ):
        analysis = analyze(source, adjust=True)
        analysis.save(folder.expanduser())
        print(f"{what}:\n  {headline(analysis)}\n  Report: {folder / 'report.html'}")


@app.command(sort_key=1)
@with_settings()
def analyze(
    source: str,
    /,
    *,
    out: Path | None = None,
    config: Path | None = None,
    report: bool = True,
    overwrite: Switch = False,
    jobs: int | None = None,
    **flags: Any,
) -> None:
    """Analyse one recording, and write a result folder with a report.

    Parameters
    ----------
    source
        A WFDB record or another ECG file, physionet:mitdb/100, or example:NAME.
    out
        Folder for the result. A new one under results/ if not given.
    config
        A TOML file of settings. Flags take precedence over it.
    report
        Write report.html and the figures.
    overwrite
        Replace the folder's result even if it is of another source.
    jobs
        Processes to use at most. One for each core, up to 8, if not given.
    """
    settings = settings_with_config(config, given_settings(flags))
    with processes(jobs):
        _analyze(source, settings, out, report=report, overwrite=overwrite)


@app.command(sort_key=2)
def report(
    folder: Path,
    /,
    *,
    out: Path | None = None,
    start: float | None = None,
    duration: float | None = None,
) -> None:
    """Draw the pages and figures of a saved result or study. The recording is not needed.

    Parameters
    ----------
    folder
        A folder that analyze or study wrote, with this version or an earlier one.
    out
        Copy the result to this folder, and draw the pages there, as for one that is read-only.
    start
        Where the review page begins, in seconds from the start of the recording.
    duration
        Seconds that the review page holds.
    """
    from ecgspca.report.pages import redraw
    from ecgspca.storage.folders import copy_result

    if out:  # The pages link to the result's tables and records.
        copy_result(folder.expanduser(), out.expanduser())
        folder = out
    redraw(folder, start, duration)
    print(f"Report: {folder / 'report.html'}")


@app.command(sort_key=3)
@with_settings(["fs", "unit"])
def info(source: str, /, **flags: Any) -> None:
    """Show a recording's leads, rate, units, length, annotations and markers.

    Parameters
    ----------
    source
        A WFDB record or another ECG file, physionet:mitdb/100, or example:NAME.
    """
    from ecgspca.io import open_source

    with printing.progress_bars() as progress:
        opened = open_source(source, resolve_settings(given_settings(flags)), progress)
    printing.print_info(opened.info, opened.events)


@app.command(sort_key=4)
def init(file: Path = Path("study.toml"), /) -> None:
    """Write a commented study config.

    Parameters
    ----------
    file
        The config to create.
    """
    from ecgspca.study import write_template

    write_template(file)
    print(f"Wrote {file}. List your records in it, then run: ecgspca study {file} --check")


@app.command(sort_key=5)
def study(
    config: Path,
    /,
    *,
    out: Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    check: Switch = False,
) -> int:
    """Analyse all records of a study and compare its groups. A rerun does only what is missing.

    Parameters
    ----------
    config
        The study's TOML file; ecgspca init writes one.
    out
        Folder for the study. Named after the config, under results/, if not given.
    jobs
        Records to analyse at once. One for each core if not given.
    scheduler
        Address of a Dask scheduler to run on.
    check
        Only check the config and every source, and list all problems.
    """
    from ecgspca.study import check_study, run_study

    if check:
        printing.print_warnings(check_study(config))
        print(f"{config} and its sources are in order.")
        return 0
    with printing.progress_bars() as progress, processes(jobs):
        folder = out or RESULTS / config.stem
        result = run_study(config, out=folder, jobs=jobs, scheduler=scheduler, progress=progress)
    printing.print_study(result)
    return SOME_RECORDS_FAILED if result.n_failed else 0


@app.command(sort_key=6)
def reproduce(
    *,
    out: Path = RESULTS / "reproduce",
    draws: int = 50,
    records: Annotated[tuple[str, str] | None, Parameter(negative=())] = None,
) -> None:
    """Reproduce the tables and figures of Johnstone and Lu's paper.

    Parameters
    ----------
    out
        Folder for the page and tables.
    draws
        Simulated data sets behind each mean. The paper used 50.
    records
        Two sources for the paper's ECG figure. Built-in examples if not given.
    """
    from ecgspca.reproduce import reproduce as run

    with printing.progress_bars() as progress:
        run(out, draws=draws, records=records, progress=progress)
    print(f"Report: {out / 'report.html'}")


def _analyze(
    source: str, settings: Settings, out: Path | None, *, report: bool, overwrite: bool
) -> None:
    with printing.progress_bars() as progress:
        from ecgspca.io import open_source
        from ecgspca.results.dispatch import analyze_any
        from ecgspca.storage.folders import unused_folder
        from ecgspca.storage.saving import check_destination

        opened = open_source(source, settings, progress)
        folder = (out or unused_folder(RESULTS / opened.info.name)).expanduser()
        coming = {"source": opened.info.label, "source_digest": opened.digest}
        check_destination(folder, coming, overwrite=overwrite)
        is_rerun = (folder / "summary.json").is_file()
        result = analyze_any(opened, settings, progress)
        progress("Diagnostics and files", 0, 1)
        result.save(folder, report=report, overwrite=overwrite)
    printing.print_result(result)
    if is_rerun:
        print(f"This replaced the earlier result in {folder}.")
    print(f"Report: {folder / 'report.html'}" if report else f"Result: {folder}")
