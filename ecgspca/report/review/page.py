"""Putting the page together: its stretch, its text, its script and its numbers."""

import base64
import hashlib
import math
import re
from functools import cache
from importlib.resources import files
from pathlib import Path, PureWindowsPath

import jinja2

from ecgspca.errors import InputError
from ecgspca.io import Recording
from ecgspca.report.review.command import FILE_NAME, command_line, is_from_memory, python_call
from ecgspca.report.review.content import as_json, page_content
from ecgspca.results.record import Analysis
from ecgspca.storage.study import record_name

#: A recording is shown whole up to this many samples: 8 MB of page, or 2.3 hours at 360 Hz.
WHOLE_UP_TO = 3_000_000
#: Of a longer one, the page takes this many seconds unless it is given a duration.
DEFAULT_DURATION_S = 3600.0
#: Beyond this, a page nears the longest string that a browser can hold. A day at 1000 Hz fits.
MOST_SAMPLES = 100_000_000
_IMPORT = re.compile(r'^import\s[^;]*?from "\./(\w+\.js)";\n', re.MULTILINE)


def write_review(
    analysis: Analysis,
    folder: Path,
    *,
    start: float | None = None,
    duration: float | None = None,
) -> Path:
    """Write review.html into a folder, and return its path.

    Parameters
    ----------
    analysis : Analysis
        A new or a loaded result.
    folder : Path
    start, duration : float, optional
        The stretch to show, in seconds on the clock of beats.csv. All that was analysed if not
        given, or the first hour of a long recording.

    Raises
    ------
    InputError
        If the stretch lies outside the analysed one.
    """
    beats, recording = analysis.beats, analysis.beats.recording
    samples = _samples(recording, start, duration)
    record = record_name(Path(folder))
    content = page_content(analysis, samples, f"{record}.csv" if record else FILE_NAME)
    begin, end = content["start"], content["end"]
    command = command_line(recording, beats.settings)
    is_path = not recording.source.startswith(("physionet:", "example:"))
    name = PureWindowsPath(recording.source).name if is_path else recording.source
    lead = f"Lead {recording.lead}, " if recording.lead else ""
    html = _template().render(
        title=f"Review: {record or name}",
        is_in_study=record is not None,
        file_name=content["file"]["name"],
        subtitle=f"{lead}{recording.fs:g} Hz, {beats.n_used:,} of {beats.n_detected:,} beats used",
        credit=recording.credit or "",
        span=(begin, end),
        analysed=content["analysed"],
        other_stretch=_other_stretch(recording, samples),
        waves=", ".join(wave["name"] for wave in content["waves"]),
        n_applied=len(content["applied"]),
        command=command or python_call(recording, beats.settings),
        is_python=command is None,
        is_from_memory=is_from_memory(recording),
        content=as_json(content),
    )
    path = Path(folder) / "review.html"
    # The script's hash is of its text with plain line ends.
    path.write_bytes(html.encode("utf-8", errors="replace"))
    return path


def _samples(recording: Recording, start: float | None, duration: float | None) -> slice:
    """Return the samples that the page holds."""
    count, fs = len(recording.signal), recording.fs
    offset = 0.0 if start is None else start - recording.start
    if not math.isfinite(offset) or not 0 <= (first := round(offset * fs)) < count - 1:
        raise InputError(
            f"start = {start:g} s lies outside the analysed stretch, which runs from "
            f"{recording.start:g} to {recording.start + recording.duration:g} s."
        )
    if duration is None:
        usual = min(round(DEFAULT_DURATION_S * fs), WHOLE_UP_TO)
        return slice(first, count if count - first <= WHOLE_UP_TO else first + usual)
    if not duration * fs >= 2:
        raise InputError(f"duration = {duration:g} s holds no signal. Give it in seconds.")
    stop = round(min(first + duration * fs, count))
    if stop - first > MOST_SAMPLES:
        raise InputError(
            f"duration = {duration:g} s is more than a browser can open. At {fs:g} Hz, give at "
            f"most {MOST_SAMPLES // fs:.0f} s."
        )
    return slice(first, stop)


def _other_stretch(recording: Recording, samples: slice) -> str:
    """Return the command for the next stretch, or the first; nothing if the page holds all."""
    count, fs = len(recording.signal), recording.fs
    if samples.stop - samples.start == count:
        return ""
    start = recording.start + (samples.stop if samples.stop < count - 1 else 0) / fs
    return (
        f"ecgspca report . --start {start:.10g} "
        f"--duration {(samples.stop - samples.start) / fs:.10g}"
    )


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    script = "\n".join(_modules("main.js", {}).values())
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    constants = {"script": script, "script_hash": f"sha256-{digest}", "style": _text("page.css")}
    return environment.from_string(_text("page.html"), constants)


def _modules(name: str, found: dict[str, str]) -> dict[str, str]:
    """Add a module to those found, after all that it imports, and without its import lines.

    A page that is opened as a file cannot load modules, so they are joined into one. Their
    top-level names must therefore differ, and none may be imported under another name.
    """
    if name not in found:
        text = _text(f"script/{name}")
        for imported in _IMPORT.findall(text):
            _modules(imported, found)
        found[name] = _IMPORT.sub("", text)
    return found


def _text(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")
