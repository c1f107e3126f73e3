"""Telling the Windows code page of text that is not Unicode.

A table has too few words for charset-normalizer, which takes most short Chinese for Korean. Here
a code page fits if the text then looks like its language, and a known word decides among several.
"""

import codecs
import re

from ecgspca.io.lead_names import Kind, kind_of
from ecgspca.io.units import known_unit

WESTERN = "cp1252"
#: Where several fit, the first is the likeliest: its rules let the least other text pass.
_CODE_PAGES = (WESTERN, "cp932", "cp949", "cp1251", "gbk")
#: What other text looks like as Western: a run of accented letters, or a sign or an accented
#: capital inside a word.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|[a-z][À-ÖØ-ÞŠŒŽŸ]|[A-Z][ŠŽŸ][a-z]"
    r"|[ƒˆ˜¤¦¨¬¯¸]|[A-Za-z][‚„†‡‰‹›”¡¢£¥§©«®±³¶¹»¼½¾¿÷][a-z]"
)
#: So does a short word of nothing but such letters, unless others stand inside a Latin word.
_SHORT_WORD = re.compile(r"(?<!\w)(?![«¿¡])[¡-ÿŒœŠŽ]{2,3}(?<!»)(?!\w)")
_LATIN_WORD = re.compile(r"[A-Za-z][^\x00-\x7f]+[a-z]{2}")
#: An abbreviation, a word or a sign.
_CYRILLIC = re.compile(r"[«°]?([А-ЯЁЄІЇ]+|[А-ЯЁЄІЇ]?[а-яёєії]+)»?|[№–—°±µ]")
#: Greek and Hebrew read as such words too, so text that keeps their own spelling is left open.
_LIKE_CYRILLIC = {
    # A word has one accent, or none in capitals, and ends in a vowel, n or s.
    "cp1253": r"([Α-Ω]?[α-ρσ-ωϊϋ]*[ά-ίό-ώΆ-Ώ][α-ωϊϋ]*|[Α-Ω]+)(?<=[αεηιουωά-ίό-ώνςΑΕΗΙΟΥΩΝΣ])",
    # Some letters have one form for the end of a word, and another for elsewhere.
    "cp1255": r"((?![ךםןףץ])[א-ת])+(?![כמנצ])[א-ת]",
}
#: The bytes of each national standard's signs and everyday characters.
_EVERYDAY = {
    "cp932": re.compile(rb"[\x81-\x83\x88-\x98].", re.DOTALL),
    "cp949": re.compile(rb"[\xa1-\xa3\xa5\xa7\xb0-\xc8][\xa1-\xfe]"),
    "gbk": re.compile(rb"[\xa1-\xa3\xa6\xb0-\xd7][\xa1-\xfe]"),
}
#: Korean bytes are all everyday Chinese too, but half of any Korean text is these syllables.
_KOREAN = (
    "가각간감강개거건검것게결경계고공과관구국군그근금기김나남내년는니다단당대데도동되된두드들등"
    "라래러력로록료르른를름리마만말며면명모목무문물미민박반발방번변별병보복본부분비사산상색생서"
    "선설성세소수스습시식신실심아안압약양어없에여연열영예오요용우운울원위유으은을음의이인일임입"
    "있자작장재저적전절점정제조종주준중증지진질체초최치트파표하학한할함합해행혈형호화환회후"
)
#: What may be unusual Korean as well as Chinese. Longer Chinese soon has other bytes.
_ALL_HANGUL = re.compile(rb"(?:[\x00-\x7f]|[\xb0-\xc8][\xa1-\xfe])*+")
#: This share of a text's words or characters is ordinary; names bring rarer ones.
_ORDINARY = 0.75
#: Words of patient tables: the sexes, controls, patients and the healthy.
_PATIENT_WORD = re.compile(
    r"[мж]|[男女]性?|[남여][성자]?|(对照|対照|患者|病人|正常|健康|대조|환자|정상)\w?"
)


def code_page(data: bytes) -> str | None:
    """Return the code page of text, or of its start; None if it cannot be told."""
    lines = b"\n".join(dict.fromkeys(line for line in data.splitlines() if not line.isascii()))
    ranks = {}
    for name in _CODE_PAGES:
        try:
            text = codecs.getincrementaldecoder(name)().decode(lines + b"\n" * data.endswith(b"\n"))
        except UnicodeDecodeError:
            continue
        words = {word for word in re.findall(r"[^\W\d_]+", text) if not word.isascii()}
        known = list(filter(_is_known, words))
        is_ordinary = _is_ordinary(text, name)
        if is_ordinary or any(len(word) > 1 for word in known):
            ranks[name] = is_ordinary, len(known)
    best = max(ranks, key=ranks.__getitem__, default=None)
    return None if best is None or (not ranks[best][1] and _is_open(lines, best)) else best


def _is_open(lines: bytes, name: str) -> bool:
    """Tell whether text that fits a code page may as well be in another language."""
    if name == "gbk":
        return bool(_ALL_HANGUL.fullmatch(lines))
    words = set(re.findall(rb"[\xa2\xb8-\xff]{2,}", lines)) if name == "cp1251" else ()
    return any(
        sum(bool(re.fullmatch(spelling, word.decode(other, "replace"))) for word in words)
        > len(words) / 2
        for other, spelling in _LIKE_CYRILLIC.items()
    )


def _is_ordinary(text: str, name: str) -> bool:
    is_latin = _LATIN_WORD.search(text)
    if name == WESTERN:
        return not _NOT_WESTERN.search(text) and bool(is_latin or not _SHORT_WORD.search(text))
    if is_latin:
        return False
    runs = set(re.findall(r"[^\x00-\x7f\s]+", text))
    letters = "".join(runs)
    if name == "cp1251":
        usual = [bool(_CYRILLIC.fullmatch(run)) for run in runs]
    else:
        usual = [bool(_EVERYDAY[name].fullmatch(sign.encode(name))) for sign in set(letters)]
    is_foreign = name == "cp949" and sum(map(letters.count, _KOREAN)) < len(letters) / 2
    return not is_foreign and sum(usual) >= _ORDINARY * max(len(usual), 1)


def _is_known(word: str) -> bool:
    is_title = known_unit(word) or kind_of(word, None) is not Kind.UNKNOWN
    return bool(is_title or _PATIENT_WORD.fullmatch(word.casefold()))
