"""What a column's title says: its name, its unit, and whether it holds times."""

import re
import unicodedata

from ecgspca.io.lead_names import is_other_unit
from ecgspca.io.units import known_unit

_SECONDS_IN = {
    r"s|secs?|seconds?|sek|sekunden|secondes|segundos|с|сек": 1.0,
    r"ms|msecs?|millis|milli-?(secs?|seconds?|sekunden)|мс": 1e-3,
    r"[uμ]s|[uμ]secs?|micros|micro-?(secs?|seconds?)": 1e-6,
    r"ns|nsecs?|nanos|nano-?(secs?|seconds?)": 1e-9,
    r"min|mins|minutes?|minuten": 60.0,
    r"h|hrs|hours?": 3600.0,
}
_TIME_WORD = re.compile(
    r"\w*time(s|stamps?)?|t|ts|tm|elapsed|zeit\w*|temps|tiempo|tempo|tijd|tid|aika|czas|время|时间|時間"
)
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[{<]\s*(?:in )?([^()\[\]]*?)\s*[)\]}>]")
_SUFFIXED = re.compile(r"(.+?)(\s+in\s+|\s*[,/_:.-]\s*|\s+)([^\s,/_:.-]+)\.?")
_CAMEL_CASE = re.compile(r"(.+[a-z])(Ms|Us|Ns|Sec|Seconds|Millis|Mv|Uv)")


def seconds_in(unit: str | None) -> float | None:
    """Return the length of a unit of time, or None for any other text."""
    folded = unicodedata.normalize("NFKC", unit or "").casefold()
    factor = 1.0
    if multiple := re.fullmatch(r"(\d*\.?\d+) (\w+)", folded):  # A sample interval: "0.004 sec".
        factor, folded = float(multiple[1]), multiple[2]
    sizes = (factor * size for form, size in _SECONDS_IN.items() if re.fullmatch(form, folded))
    return next(sizes, None) or None


def is_unit(text: str) -> bool:
    """Tell whether a text is a unit of any kind."""
    return bool(known_unit(text) or seconds_in(text) or is_other_unit(text))


def names_time(name: str | None, unit: str | None) -> bool:
    """Tell whether a title announces the time of each sample."""
    if unit and known_unit(unit):
        return False
    words = re.findall(r"[^\W\d_]+", (name or "").casefold())
    return any(map(_TIME_WORD.fullmatch, words)) or bool(not name and seconds_in(unit))


def is_short(name: str | None) -> bool:
    """Tell whether a name, such as "T", may stand for anything."""
    return name is not None and len(name) <= 2


def split_title(title: str) -> tuple[str | None, str | None]:
    """Return the name and unit in a title such as "ECG [µV]", "time_s" or "II in mV"."""
    title = " ".join(title.split())
    if (match := _BRACKETED.fullmatch(title)) and is_unit(match[2]):
        return match[1] or None, match[2]
    if title.casefold() not in ("v", "raw") and (known_unit(title) or seconds_in(title)):
        return None, title
    if (match := _SUFFIXED.fullmatch(title)) and _is_unit_suffix(*match.groups()):
        return match[1], match[3]
    if match := _CAMEL_CASE.fullmatch(title):
        return match[1], match[2]
    return title or None, None


def _is_unit_suffix(name: str, joint: str, suffix: str) -> bool:
    # "ECG_Raw" means not filtered, and "ECG (10 uV)" is not in µV.
    if suffix.casefold() == "raw" or suffix.endswith((")", "]")):
        return False
    if suffix.casefold() == "v":  # "Lead V" and "ECG V" are a chest lead.
        return joint not in (" ", "-") and not name.casefold().endswith("lead")
    return bool(known_unit(suffix) or seconds_in(suffix))
