"""Small pieces of sentences."""

from collections.abc import Iterable

from ecgspca.io.lead_names import bare_name

_NAMES_LISTED = 6


def listing(names: Iterable[object]) -> str:
    """Return "a, b and c", cut short if there are many."""
    words = [str(name) for name in names]
    if len(words) > _NAMES_LISTED:
        words[_NAMES_LISTED - 1 :] = [f"{len(words) - _NAMES_LISTED + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def lead_label(name: str) -> str:
    """Return one spelling for a lead that devices call "II", "ECG II" or "Lead II"."""
    return (bare_name(name) or name).upper() or "unnamed"
