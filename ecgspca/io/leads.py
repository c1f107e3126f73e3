"""A source's channels as the user names them: by name, by index, or as a difference of two."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from ecgspca.errors import Caveat, InputError, did_you_mean
from ecgspca.io import units
from ecgspca.io.contents import Channel, Contents, Cut
from ecgspca.io.lead_names import Kind, bare_name, ecg_flags, kind_of
from ecgspca.settings import Settings

_LEADS_LISTED = 40
_MINUS = re.compile("[-−–]")


@dataclass(frozen=True)
class LeadInfo:
    """One channel. `fs` (Hz) and `unit` are the file's or the user's, or None if not stated."""

    name: str | None
    fs: float | None
    unit: str | None
    is_ecg: bool


class Leads:
    """The source's own channels, and after them each difference that has been asked for."""

    def __init__(self, contents: Contents, label: str, settings: Settings) -> None:
        self._contents, self._label, self._fs = contents, label, settings.fs
        self.stated_unit = units.stated_unit(settings.unit) if settings.unit else None
        self.channels = [
            replace(each, kind=each.kind or kind_of(each.name, each.unit))
            for each in contents.channels
        ]
        self._differences: dict[tuple[int, int], int] = {}
        #: The index of the channel that recorded breathing, if one was named.
        self.respiration = self._respiration_index(settings.respiration)
        flags = ecg_flags([each.kind for each in self.channels])
        self.infos = [
            self._info(channel, (is_ecg or channel.is_picked) and index != self.respiration)
            for index, (channel, is_ecg) in enumerate(zip(self.channels, flags, strict=True))
        ]

    def index(self, lead: object) -> int:
        """Return the index of a lead given by name or index; of the first ECG lead for None."""
        index = self._first_ecg() if lead is None else self._given(lead)
        if index == self.respiration:
            raise InputError(
                f"{self.title(index)} cannot be both the analysed lead and the channel that "
                f"recorded breathing. {self._choices('lead or respiration')}"
            )
        return index

    def title(self, index: int) -> str:
        """Return what messages call a channel."""
        return self.channels[index].name or f"signal {index}"

    def warnings(self, index: int, is_default: bool) -> Iterator[Caveat]:
        """Yield the warning that a channel may not be an ECG, if there is one."""
        name, kind = self.channels[index].name, self.channels[index].kind
        n_unknown = sum(each.kind is Kind.UNKNOWN for each in self.channels)
        if kind is Kind.OTHER:
            yield Caveat(
                "lead", f"By its name or unit, {self.title(index)} is not an ECG lead. Check lead."
            )
        elif is_default and kind is Kind.UNKNOWN and n_unknown > 1:
            yield Caveat(
                "lead",
                f"No channel is named as an ECG, and {name or 'the first'} was taken for one. "
                f"{self._choices()}",
            )

    def _info(self, channel: Channel, is_ecg: bool) -> LeadInfo:
        own = units.known_unit(channel.unit) or channel.unit
        # The stated unit is the ECG's: it does not turn a blood pressure into a voltage.
        unit = own if channel.kind is Kind.OTHER and own else self.stated_unit or own
        return LeadInfo(channel.name, channel.fs or self._fs, unit, is_ecg)

    def _choices(self, setting: str = "lead") -> str:
        listed = self.channels[:_LEADS_LISTED]
        names = ", ".join(f"{each.name or 'no name'} ({i})" for i, each in enumerate(listed))
        more = ", …" if len(self.channels) > len(listed) else ""
        return f"In {setting}, give a name or an index from: {names}{more}."

    def _unknown(self, given: object, setting: str, noun: str) -> InputError:
        names = (each.name for each in self.channels if each.name)
        hint = did_you_mean(given, names) if isinstance(given, str) else ""
        return InputError(f"{self._label} has no {noun} {given!r}.{hint} {self._choices(setting)}")

    def _first_ecg(self) -> int:
        if self._contents.needs_lead:
            raise InputError(f"{self._contents.needs_lead} {self._choices()}")
        for index, channel in enumerate(self.channels):
            # An ECG that is named in respiration is refused, and not replaced by the next lead.
            if self.infos[index].is_ecg or channel.kind is Kind.ECG:
                return index
        raise InputError(f"No channel of {self._label} is an ECG by name. {self._choices()}")

    def _given(self, lead: object) -> int:
        if isinstance(lead, str):
            if (index := self._named(lead.strip())) is not None:
                return index
            if lead.strip().casefold() != "all":
                raise self._unknown(lead, "lead", "lead")
        if not isinstance(lead, Integral) or isinstance(lead, bool):
            raise InputError(f"One lead is read at a time, not {lead!r}. {self._choices()}")
        if not 0 <= int(lead) < len(self.channels):
            raise self._unknown(int(lead), "lead", "lead")
        return int(lead)

    def _respiration_index(self, channel: int | str | None) -> int | None:
        name, brought = str(channel).strip(), self._contents.respiration
        if channel is None or (brought and name.casefold() == str(brought.lead).casefold()):
            return None
        if len(self.channels) == 1:
            raise InputError(
                f"respiration = {channel!r} names a second channel, but {self._label} has only "
                f"one: {self.title(0)}. Leave respiration out, or give a source that has both."
            )
        forms = (str, str.casefold) if isinstance(channel, str) else ()
        if (index := self._matching(name, forms, "respiration")) is not None:
            return index
        if name.isdecimal() and int(name) < len(self.channels):
            return int(name)
        raise self._unknown(channel, "respiration", "channel")

    def _named(self, name: str) -> int | None:
        """Match exactly, in any case, as an index, as "II" does "ECG II", or as a difference."""
        if (index := self._matching(name, (str, str.casefold))) is not None:
            return index
        if name.isdecimal():
            return self._given(int(name))
        index = self._matching(name, (bare_name,))
        return self._difference(name) if index is None else index

    def _matching(
        self, name: str, forms: Sequence[Callable[[str], str]], setting: str = "lead"
    ) -> int | None:
        titles = [self.title(index) for index in range(len(self._contents.channels))]
        for form in forms:
            found = [index for index, title in enumerate(titles) if form(title) == form(name)]
            if len(found) > 1:
                raise InputError(
                    f"{self._label} has {len(found)} leads named {name!r}. In {setting}, "
                    f"give the index of one: {' or '.join(map(str, found))}."
                )
            if found:
                return found[0]
        return None

    def _difference(self, name: str) -> int | None:
        """Return the index of the lead "A-B", if A and B are channels or both are indices."""
        pairs = []
        for minus in _MINUS.finditer(name):  # The channels' own names may hold hyphens.
            sides = name[: minus.start()].strip(), name[minus.end() :].strip()
            plus, less = (self._matching(s, (str, str.casefold, bare_name)) for s in sides)
            if all(sides) and plus is not None and less is not None:
                pairs.append((plus, less))
            elif all(side.isdecimal() for side in sides):
                pairs.append((self.index(int(sides[0])), self.index(int(sides[1]))))
        if not pairs:
            return None
        if len(pairs) > 1 or pairs[0][0] == pairs[0][1]:
            raise InputError(
                f"lead = {name!r} does not name one pair of different channels. Give their "
                f"indices, as in '1-0'. {self._choices()}"
            )
        if pairs[0] not in self._differences:
            self.channels.append(self._subtracted(*pairs[0]))
            # It is not marked as an ECG, so that "all" still means the source's own leads.
            self.infos.append(self._info(self.channels[-1], is_ecg=False))
            self._differences[pairs[0]] = len(self.channels) - 1
        return self._differences[pairs[0]]

    def _subtracted(self, *indices: int) -> Channel:
        """Return one channel minus another, in the unit of the first."""
        plus, less = (self.channels[index] for index in indices)
        titles = list(map(self.title, indices))
        name, scale = "-".join(titles), units.conversion(less.unit, plus.unit)
        if scale is None or plus.fs != less.fs:
            what = "units" if scale is None else "sampling rates"
            raise InputError(
                f"The lead {name} cannot be computed: {' and '.join(titles)} have different "
                f"{what}. In lead, name two electrodes of one amplifier."
            )

        def samples(first: int, stop: int) -> np.ndarray:
            return plus.samples(first, stop) - scale * less.samples(first, stop).astype(float)

        def cuts(first: float, stop: float) -> list[Cut]:
            return list(dict.fromkeys([*plus.cuts(first, stop), *less.cuts(first, stop)]))

        return replace(
            plus,
            name=name,
            n_samples=min(plus.n_samples, less.n_samples),
            samples=samples,
            kind=Kind.OTHER if Kind.OTHER in (plus.kind, less.kind) else Kind.ECG,
            cuts=cuts,
            notes=(*plus.notes, *less.notes, f"The lead is {' minus '.join(titles)}."),
            warnings=plus.warnings + less.warnings,
        )
