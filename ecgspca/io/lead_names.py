"""Telling ECG leads from other channels, by name and unit."""

import re
import unicodedata
from collections.abc import Sequence
from enum import Enum

_ECG_WORD = re.compile(r"e[ck]g|экг|[eé]le[ck]tro[ck]ardio|心电|心電|екг|심전도")
_LEAD = re.compile(
    r"(lead|ableitung|abl|derivation|отведение|відведення|mod|ch)?"
    r"(i{1,3}|av[rlf]|v([1-9]r?)?|v[xyz]|ml(i{1,3}|[1-6])|mcl[1-6]?|c[cms][1-6]|mv[1-6]"
    r"|d([1-4]|i{1,3})|as|es|ai|(ll|la)(ra|la)|lead[0-9]*)"
)
_STANDARD = re.compile(r"(ml)?i{1,3}|-?av[rlf]|v[1-9]r?|v[xyz]", re.IGNORECASE | re.ASCII)
#: Words of channels that are derived from an ECG or describe it, such as "ECG quality".
_ABOUT_ECG = re.compile(
    r"hr|hrv|rr|rri|ibi|bpm|rate|heartrate|quality|status|peaks?|rpeaks?|onsets?|offsets?|phase"
    r"|markers?|events?|trigger|annotations?|labels?|flags?|leadoff|off|impedance|edr|id"
    r"|index|counter|resp|respiration|battery|accel|gyro|mag"
)
_OTHER_SIGNAL = re.compile(
    r"eeg|eog|emg|egg|eda|gsr|ppg|bvp|pcg|scg|icg|pleth\w*|resp\w*|rsp|breath\w*|thor\w*|abd\w*"
    r"|\w*flow|nasal|snore|chin|leg|loc|roc|abp|art|bp|nibp|pap|cvp|icp|\w*pressure|spo|sao|co"
    r"|pulse|temp\w*|acc|accel\w*|gyro?\w*|mag|pos|position|light|sound|battery"
    r"|nseq|seq|age|sex|patient|subject|fs"
    r"|дыхани\w*|пульс|чсс|呼吸\w*|脉搏|脈波|血压|血圧|호흡\w*|맥파|혈압"
)
_EEG_ELECTRODE = re.compile(r"(fp|af|fc|ft|cp|tp|po|[fcpto])(z|10|[1-9])")
_OTHER_UNIT = re.compile(
    r"mmhg|cmh2o|k?pa|mbar|%|bpm|1/min|hz|m?s|k?ohms?|°[cf]|deg\w*|m?g|m/s.*|m?l(/\w+)?|[uμ]s"
)
#: A minus that may not be dropped: -aVR is not aVR, and I-II is not III.
_SIGN = re.compile(r"(^|\bi+|\b\d+)\s*[-−–]\s*(?=(i+|\d+|avr)\b)")


class Kind(Enum):
    """What a channel's name and unit say about it."""

    ECG = "ecg"
    UNKNOWN = "unknown"
    OTHER = "other"


def is_other_unit(unit: str) -> bool:
    """Tell whether a text is the unit of something that is no voltage."""
    return bool(_OTHER_UNIT.fullmatch(unicodedata.normalize("NFKC", unit).strip().casefold()))


def kind_of(name: str | None, unit: str | None) -> Kind:
    """Classify one channel."""
    folded = unicodedata.normalize("NFKC", name or "").casefold()
    words = re.findall(r"[^\W\d_]+", folded)
    parts = re.findall(r"[^\W_]+", folded)
    if unit and is_other_unit(unit):
        return Kind.OTHER
    if any(_ABOUT_ECG.fullmatch(word) for word in words):
        return Kind.OTHER
    if _ECG_WORD.search(folded) or _LEAD.fullmatch("".join(parts)):
        return Kind.ECG
    if any(map(_OTHER_SIGNAL.fullmatch, words)) or any(map(_EEG_ELECTRODE.fullmatch, parts)):
        return Kind.OTHER
    return Kind.UNKNOWN


def ecg_flags(kinds: Sequence[Kind | None]) -> list[bool]:
    """Mark the ECG leads: those named as such or, failing that, all that may be."""
    wanted = Kind.ECG if Kind.ECG in kinds else Kind.UNKNOWN
    return [kind is wanted for kind in kinds]


def bare_name(name: str) -> str:
    """Return a name as people shorten it: "ECG II", "Lead II" and "ii" all give "ii"."""
    folded = _SIGN.sub(r"\1minus", unicodedata.normalize("NFKC", name).casefold().strip())
    return re.sub(r"^(e[ck]g)?(lead)?(?=[^\d])", "", re.sub(r"[\W_]+", "", folded))


def written_name(name: str) -> str:
    """Return a standard lead's name as cardiologists write it, such as aVR; any other as it is."""
    if not _STANDARD.fullmatch(name):
        return name
    return name.upper().replace("AV", "aV")
