"""The markers in a recording, and the stretch that the setting `event` names.

A marker's text may name the patient. It is shown to the user, but only what the user has typed
reaches a result.
"""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from ecgspca._util.text import listing
from ecgspca.errors import InputError, did_you_mean

_NAMES_LISTED = 40


@dataclass(frozen=True)
class Event:
    """A marker, at `onset` seconds after the first sample. One that is a point has no duration."""

    name: str
    onset: float
    duration: float | None = None


class UnknownEventError(InputError):
    """A refusal that lists a file's markers. `public` is the same without them, for saving."""

    public: str


def find_event(events: Sequence[Event], name: str, whose: str) -> Event:
    """Return the stretch that a marker names, with no duration if it runs to the end."""
    if not events:
        raise InputError(
            f"event = {name!r} names a marker, but {whose} has none. Markers are read from EDF+, "
            "BrainVision, .acq and LabChart files. Choose the stretch with start and duration."
        )
    found = [event for event in events if _folded(event.name) == _folded(name)]
    # LabChart and BIOPAC can put one marker on each of several channels.
    if len({(event.onset, event.duration) for event in found}) != 1:
        raise _refusal(events, found, name, whose)
    onset, duration = found[0].onset, found[0].duration
    later = (event.onset for event in events if event.onset > onset)
    end = onset + duration if duration else min(later, default=None)
    if end is not None and end <= 0:
        raise InputError(f"The event {name!r} is over before the first sample of {whose}.")
    onset = max(onset, 0.0)
    return Event(name, onset, None if end is None else end - onset)


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _refusal(
    events: Sequence[Event], found: Sequence[Event], name: str, whose: str
) -> UnknownEventError:
    names = list(dict.fromkeys(event.name for event in events))
    cause, hint = f"{whose} has no marker named {name!r}.", did_you_mean(name, names)
    if found:
        times = listing(f"{event.onset:.7g}" for event in found)
        hint = ""
        cause = (
            f"{whose} has {len(found)} markers named {name!r}, at {times} s. Leave event out, and "
            "choose one of them with start and duration."
        )
    choices = ", ".join(map(repr, names[:_NAMES_LISTED])) + ", …" * (len(names) > _NAMES_LISTED)
    error = UnknownEventError(f"{cause}{hint} Its markers: {choices}.")
    error.public = f"{cause} The command ecgspca info lists its markers."
    return error
