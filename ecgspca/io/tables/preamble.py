"""What the lines above a table, or a file beside it, say: in general, and device by device.

Only the rate, the units and the columns' names are taken.
"""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

from ecgspca.errors import InputError
from ecgspca.io import units
from ecgspca.io.lead_names import Kind, kind_of
from ecgspca.io.tables.columns import names_time, seconds_in, split_title
from ecgspca.io.text import clean, decode, is_missing, number, split

_RATE_KEY = (
    r"(sampl(e|ing)[ _-]*(rate|freq\w*)|fs|srate|(abtast|mess)(rate|frequenz)"
    r"|fr[ée]quence d.[ée]chantillonnage|frecuencia de muestreo"
    r"|частота дискретизации|采样频?率|サンプリング周波数|샘플링 ?주파수)"
)
_NUMBER = r"(?P<number>\d+(?:[.,]\d+)*)"
_RATE = re.compile(
    rf"(?<![^\W_]){_RATE_KEY}[\s_(\[]*(?P<before>k?hz|гц)?[\s)\]:：=,;\"']*{_NUMBER}\s*(?P<after>khz)?",
    re.IGNORECASE,
)
QUANTITY = re.compile(r"([-+]?[\d.,]*\d(?:[eE][-+]?\d+)?)\s*(\S.*)?")
_INTERVAL = re.compile(
    r"\W*(?:Interval=|sampl(?:e|ing)[ _]interval)[\s:=,;\"]*([\d.,eE+-]+ ?[^\W\d]+)\W*",
    re.IGNORECASE,
)
#: An interval of fewer digits is taken as exact: 0.003 s is not 333 Hz, rounded.
_ROUNDED_DIGITS = 4
#: Apple translates every key, but the rate is always the one value in hertz.
_HERTZ = re.compile(rf"[^,;\t]+[,;\t]\s*\"?{_NUMBER}\s*(hertz|hercios|герц)\b.*", re.IGNORECASE)
_PAIR = re.compile(r"[#%\s\"]*([^,;\t:=\"]+)\"?\s*[,;\t:=]+\s*\"?([^;\t\"]*?)[\",;\s]*")
_UNIT_KEY = re.compile(r"units?|einheit|unit[éeà]|unidade?|eenheid|enhe[td]", re.IGNORECASE)
_PERSONAL_KEY = re.compile(
    r"\b((sur|first|last|nach|vor)?name|patient(in|e|_?name)?|birth\w*|dob|born|geb(urt|oren)\w*|(pré)?nom"
    r"|naissance|nombre|apellidos?|nacimiento|(cog)?nome|nascita|naam"
    r"|фио|имя|фамилия|пациент|姓名|氏名|이름|성명)\b",
    re.IGNORECASE,
)
#: These are as often the title of a column, so they count only before a single, unusual value.
_ID_KEY = re.compile(
    r"id\b|\b(mrn|record|case|pa[czt]ient|sub?jec?t|participant|proband|volunteer)", re.IGNORECASE
)
_USUAL_TITLE = re.compile(
    r"(val(ue)?|sig(nal)?|data|amp\w*|volt\w*|adc|raw|sensor|sample|ch(annel)?|[a-z])s?[ _]?\d?",
    re.IGNORECASE,
)
#: A longer text is a sentence about a lead, not its name.
_LONGEST_LEAD = 30
_BIOSPPY_LABELS = re.compile(r'"?# *Labels *:=(.*)')
_CALIBRATION = re.compile(r"(?:^|[_ ])(CAL|UNCAL|RAW)$")
_BIDS_NAME = re.compile(r"(.+)_physio\.tsv(\.gz)?", re.IGNORECASE)
#: A data set's root lies at most this many folders up: subject, session and kind of data.
_BIDS_DEPTH = 4

#: A column's name and unit.
Title: TypeAlias = tuple[str | None, str | None]
#: The title of a column that the device describes, and that is no signal.
UNUSED: Title = ("", None)


@dataclass(frozen=True)
class Preamble:
    """Facts about a table, and the lines that are left to be its header."""

    format: str | None = None
    fs: float | None = None
    unit: str | None = None
    #: The columns' titles, where the format gives them in its own way.
    titles: Sequence[Title] | None = None
    #: The size at which a first column of sequence numbers starts again from 0.
    counter_period: int | None = None
    other_lines: Sequence[str] = ()
    #: Whether the format puts no separator after a row, so that one there opens an empty cell.
    may_end_blank: bool = False


def read_preamble(lines: Sequence[str], separator: str, path: Path) -> Preamble:
    """Interpret the lines above the first row of samples."""
    if known := _bids(path) or _opensignals(lines) or _apple_watch(lines):
        return known
    rates: set[float | None] = set()
    from_intervals: set[float | None] = set()
    unit, others = None, []
    for line in lines:
        key, value = _pair(line)
        if rate := _RATE.search(line):
            kilo = "khz" in (f"{rate['before']}{rate['after']}").lower()
            rates.add(_rate(rate["number"], 1000 if kilo else 1))
        elif (interval := _INTERVAL.fullmatch(line)) and (fs := rate_of_interval(interval[1])):
            from_intervals.add(fs)
        elif _UNIT_KEY.fullmatch(key) and units.known_unit(value):
            unit = value
        elif not _is_personal(line):
            others.append(line)
    rates = rates or from_intervals  # An interval is often rounded, so a stated rate comes first.
    general = Preamble(fs=rates.pop() if len(rates) == 1 else None, unit=unit, other_lines=others)
    return _biosppy(lines, general) or _shimmer(lines, separator, general) or general


def is_telling(cell: str) -> bool:
    """Tell whether a cell is plainly a title: of times, of an ECG lead, or with a unit."""
    name, unit = split_title(cell)
    return bool(unit) or names_time(name, unit) or _is_lead(cell)


def _is_personal(line: str) -> bool:
    """Tell "Name,Doe,Jane" from a header such as "patient,time,ECG"."""
    key, *rest = (clean(cell) for cell in re.split(r"[,;|\t:=]", line))
    is_header = any(map(is_telling, rest)) or (len(rest) > 1 and all(map(str.islower, rest)))
    key, values = key.replace("_", " "), list(filter(None, rest))
    is_id = len(values) == 1 and _ID_KEY.search(key) and not _USUAL_TITLE.fullmatch(values[0])
    is_id = is_id and kind_of(values[0], None) is not Kind.OTHER
    return bool(rest and (_PERSONAL_KEY.search(key) or is_id) and not is_header)


def _pair(line: str) -> tuple[str, str]:
    match = _PAIR.fullmatch(line)
    return (match[1].strip(), clean(match[2])) if match else ("", "")


def _is_lead(name: str) -> bool:
    return len(name) < _LONGEST_LEAD and kind_of(name, None) is Kind.ECG


def _rate(text: str, factor: float = 1) -> float | None:
    if factor == 1 and re.fullmatch(r"[1-9]\d?[.,]\d{3}", text):  # No ECG has 1.000 Hz.
        return float(re.sub("[.,]", "", text))
    if text.count(".") + text.count(",") > 1:
        return None
    return float(text.replace(",", ".")) * factor or None


def rate_of_interval(interval: str) -> float | None:
    """Return the rate that "4 msec", "0.002778 s" or "2 kHz" means."""
    match = QUANTITY.fullmatch(interval)
    if not match or not (value := number(match[1])) or not 0 < value < math.inf:
        return None
    unit = match[2] or "s"
    if hertz := {"hz": 1.0, "khz": 1e3}.get(unit.casefold()):
        return value * hertz
    if not (seconds := seconds_in(unit)) or (rate := 1 / value / seconds) == math.inf:
        return None
    digits = len(re.sub(r"[eE].*|\D", "", match[1]).strip("0"))
    whole = max(round(rate), 1)
    is_rounded = float(f"{1 / (whole * seconds):.{digits}g}") == value
    return float(whole) if digits >= _ROUNDED_DIGITS and is_rounded else round(rate, 9)


def _apple_watch(lines: Sequence[str]) -> Preamble | None:
    rate = next(filter(None, map(_HERTZ.fullmatch, lines)), None)
    rows = (re.split(r"[,;\t]", line) for line in lines)
    values = [clean(row[1]) for row in rows if len(row) > 1 and clean(row[1])]
    if rate is None or len(values) < 3 or not units.known_unit(values[-1]):
        return None
    lead = values[-2] if _is_lead(values[-2]) else "Lead I"  # The only lead that a watch has.
    return Preamble("Apple Watch", _rate(rate["number"]), values[-1], [(lead, values[-1])])


def _opensignals(lines: Sequence[str]) -> Preamble | None:
    line = next((line for line in lines if '"sampling rate"' in line and "{" in line), None)
    if line is None:
        return None
    try:
        text = line[line.index("{") : line.rindex("}") + 1]
        text = text.replace('""', '"') if text.startswith('{""') else text  # Saved by Excel.
        devices = sorted(json.loads(text).values(), key=lambda device: device.get("position", 0))
        titles: list[Title] = []
        for device in devices:
            sensors = dict(zip(device["label"], device["sensor"], strict=False))
            titles += [_sensor_title(column, sensors) for column in device["column"]]
        first = devices[0]
        counts_in_bits = first["column"][0] == "nSeq" and "bitalino" in first.get("device", "")
        period = 2 ** min(int(first["resolution"][0]), 32) if counts_in_bits else None
        fs = float(first["sampling rate"])
    except (ValueError, LookupError, TypeError, AttributeError):
        return None
    return Preamble("OpenSignals", fs, titles=titles, counter_period=period)


def _sensor_title(column: str, sensors: dict[str, str]) -> Title:
    if column not in sensors:
        return UNUSED
    sensor = re.sub(r"BIT(REV)?$", "", str(sensors[column]))
    return f"{sensor} {column}", None


def _biosppy(lines: Sequence[str], general: Preamble) -> Preamble | None:
    labels = next(filter(None, map(_BIOSPPY_LABELS.match, lines)), None)
    if labels is None:
        return None
    named = [split_title(cell) for cell in map(clean, re.split(r"[\t,;]", labels[1])) if cell]
    titles = [(name, unit or general.unit) for name, unit in named]
    return replace(general, format="BioSPPy", titles=titles or None, other_lines=())


def _shimmer(lines: Sequence[str], separator: str, general: Preamble) -> Preamble | None:
    """Read a row of names and one of units. CAL or RAW ends each name, or has a row between."""
    *above, stated = [split(line, separator) for line in lines[-3:]] or [[]]
    if not above or not all(map(_CALIBRATION.search, above[-1])):
        return None
    forms = [re.split("[_ ]", cell)[-1] for cell in above[-1]]
    names = above[0] if forms == above[-1] else above[-1]
    if "CAL" not in forms or len(names) != len(forms):
        return None
    bare = [_CALIBRATION.sub("", name) for name in names]
    calibrated = {name for name, form in zip(bare, forms, strict=True) if form == "CAL"}
    titles: list[Title] = []
    for index, (name, form) in enumerate(zip(names, forms, strict=True)):
        unit = stated[index].rstrip("*") if index < len(stated) else None
        is_time = "timestamp" in name.casefold()
        if form != "CAL":
            is_needed = not is_time and bare[index] not in calibrated
            titles.append((name, units.COUNTS) if is_needed else UNUSED)
        else:
            titles.append(("Timestamp" if is_time else name, unit))
    return replace(general, format="Shimmer", titles=titles)


def bids_sidecars(path: Path) -> list[Path]:
    """Return the JSON files that describe a BIDS physio table, the most general first."""
    name = _BIDS_NAME.fullmatch(path.name)
    if name is None:
        return []
    folders = list(path.absolute().parents)[:_BIDS_DEPTH]
    is_root = [(folder / "dataset_description.json").is_file() for folder in folders]
    folders = folders[: is_root.index(True) + 1] if any(is_root) else folders[:1]
    entities = set(name[1].split("_"))
    return [
        file
        for folder in reversed(folders)
        for file in sorted(folder.glob("*physio.json"), key=lambda file: len(file.name))
        if set(file.stem.split("_")[:-1]) <= entities
    ]


def _bids(path: Path) -> Preamble | None:
    fields: dict[str, Any] = {}
    sidecars = bids_sidecars(path)
    if not sidecars:
        return None
    try:
        for sidecar in sidecars:
            fields |= json.loads(decode(sidecar.read_bytes(), sidecar))
        fs, names = float(fields["SamplingFrequency"]), fields["Columns"]
        if not (0 < fs < math.inf and isinstance(names, list) and names):
            raise ValueError
        described = {key: own.get("Units") for key, own in fields.items() if isinstance(own, dict)}
        stated = [described.get(name) or fields.get("Units") for name in names]
        titles: list[Title] = [
            (name.strip(), unit if isinstance(unit, str) and not is_missing(unit) else None)
            for name, unit in zip(names, stated, strict=True)
        ]
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(
            f"{sidecar} must be JSON with SamplingFrequency, a number in Hz, and Columns, a list "
            f"of names, to describe {path.name}. Correct it."
        ) from None
    return Preamble("BIDS", fs, titles=titles)
