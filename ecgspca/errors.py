"""The error that every refusal of a user's input raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. The message says what was received and what to do."""


def did_you_mean(name: str, valid: Iterable[str]) -> str:
    """Return a sentence, with a leading space, that offers the nearest valid name, or ""."""
    by_folded = {choice.casefold(): choice for choice in valid}
    nearest = get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
