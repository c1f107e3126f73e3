"""Small pieces of sentences."""

from collections.abc import Iterable

_NAMES_LISTED = 6


def listing(names: Iterable[object]) -> str:
    """Return "a, b and c", cut short if there are many."""
    words = [str(name) for name in names]
    if len(words) > _NAMES_LISTED:
        words[_NAMES_LISTED - 1 :] = [f"{len(words) - _NAMES_LISTED + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    """Return "1 record" or "2 records"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"
