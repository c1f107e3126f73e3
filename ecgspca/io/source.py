"""An open recording of any format: what it holds, and reading one lead of it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ecgspca import errors
from ecgspca._util.arrays import FloatArray
from ecgspca._util.files import safe_name
from ecgspca._util.text import counted
from ecgspca.errors import Caveat, InputError
from ecgspca.io import limits, units
from ecgspca.io.contents import (
    Channel,
    Contents,
    Cut,
    Pieces,
    Samples,
    array_channel,
    content_digest,
    reading,
)
from ecgspca.io.events import Event, find_event
from ecgspca.io.leads import LeadInfo, Leads
from ecgspca.io.recording import Recording
from ecgspca.settings import Settings

#: Samples converted at a time, so that a long read needs little more memory than its result.
_CHUNK = 1 << 17
#: A stated rate this close to the file's is the same rate, rounded.
_SAME_RATE = 1e-3
#: With more than this share missing, the rest no longer stands for the stretch that was asked for.
_MOST_CUT_OFF = 0.1
#: The kinds of warning that stating the unit may settle.
_ON_UNIT = ("unit", "amplitude")


@dataclass(frozen=True)
class SourceInfo:
    """What a source holds.

    Attributes
    ----------
    label : str
        The source, as results name it.
    name : str
        A short name that is safe for a file or folder.
    format : str
    leads : tuple of LeadInfo
        Every channel, ECG or not.
    duration : float or None
        In seconds; None without a sampling rate.
    annotations : tuple of str
        The extensions of its annotation files.
    credit : str or None
        Whom to cite for the data, or that it is simulated.
    """

    label: str
    name: str
    format: str
    leads: tuple[LeadInfo, ...]
    duration: float | None
    annotations: tuple[str, ...]
    credit: str | None


class Source:
    """A recording that has been opened, by `open_source`. It holds no file open."""

    def __init__(self, contents: Contents, label: str, name: str, settings: Settings) -> None:
        channels = contents.channels
        if not any(channel.n_samples for channel in channels):
            raise InputError(f"{label} is empty: it holds no samples.")
        limits.check_channel_count(len(channels), label)
        self._contents, self._fs = contents, settings.fs
        self._leads = Leads(contents, label, settings)
        leads = tuple(self._leads.infos)
        lengths = [
            (lead.is_ecg, channel.n_samples / lead.fs)
            for channel, lead in zip(channels, leads, strict=True)
            if lead.fs
        ]
        duration = max(lengths)[1] if lengths else None
        limits.check_length(duration or 0, label)
        annotations = tuple(sorted(contents.annotations))
        self.info = SourceInfo(
            label, safe_name(name), contents.format, leads, duration, annotations, contents.credit
        )
        self._event = find_event(self.events, settings.event, label) if settings.event else None
        self._onset = self._event.onset if self._event else 0.0

    def __repr__(self) -> str:
        return f"Source({self.info.label!r}, {self.info.format}, {len(self.info.leads)} channels)"

    @property
    def origin(self) -> float:
        """The time that `start` counts from: 0, or that of the event or of a later `Recording`."""
        return self._contents.origin + self._onset

    @property
    def last_time(self) -> float:
        """The time at which the whole recording ends; infinite without a sampling rate."""
        return self._contents.origin + (self.info.duration or math.inf)

    @property
    def common_fs(self) -> float | None:
        """The rate at which a table counts samples: that of the ECG leads, if they share one."""
        leads = [lead for lead in self.info.leads if lead.is_ecg] or self.info.leads
        rates = {lead.fs for lead in leads}
        return rates.pop() if len(rates) == 1 else None

    @cached_property
    def events(self) -> list[Event]:
        """The markers, in order of time. Their text may name the patient, and is not saved."""
        with reading(self.info.label):
            named = (event for event in self._contents.events() if event.name.strip())
            return sorted(named, key=lambda event: event.onset)

    @cached_property
    def digest(self) -> str:
        """A hash of the content, the same whatever the path, the lead or the stretch."""
        with reading(self.info.label):
            return self._contents.digest or content_digest(self._contents)

    def files(self) -> list[Path]:
        """Return the local files whose content decides what `read` returns."""
        return list(dict.fromkeys(self._contents.files()))

    def annotation_path(self, extension: str) -> Path:
        """Return the record's annotation file with this extension, such as "atr"."""
        known = self._contents.annotations
        wanted = extension.removeprefix(".")
        for candidate in sorted(known, key=lambda name: name != wanted):
            if candidate.casefold() == wanted.casefold():
                return known[candidate]()
        if self._contents.unlisted_annotation and (
            path := self._contents.unlisted_annotation(wanted)
        ):
            return path
        raise InputError(
            f"{self.info.label} has no annotation file {wanted!r}. It has: "
            f"{', '.join(self.info.annotations) or 'none'}. In annotations, give one of its own, "
            "or the path of a file; or leave that setting out to have the beats detected."
        )

    def lead_index(self, lead: object = None) -> int:
        """Return the index of a lead given by name or index; of the first ECG lead for None.

        The difference of two channels, such as "ECG2-ECG1", joins `info.leads` when first named.
        """
        index = self._leads.index(lead)
        self.info = replace(self.info, leads=tuple(self._leads.infos))
        return index

    def read(
        self, lead: object = None, start: float = 0.0, duration: float | None = None
    ) -> Recording:
        """Read one lead, skipping `start` seconds, for `duration` seconds or to the end."""
        index = self.lead_index(lead)
        channel, info = self._leads.channels[index], self.info.leads[index]
        fs, asked = self._rate(index), duration
        start, duration = self._placed(start, duration)
        # Before any file is looked at, since that may download it.
        n_asked = min(channel.n_samples - start * fs, (duration or math.inf) * fs)
        limits.check_read(round(max(n_asked, 0)), fs, self.info.label)
        first, stop, cuts = self._span(index, start, duration)
        unit = units.known_unit(info.unit or channel.assumed_unit) or units.ARBITRARY
        signal = self._load(channel.samples, first, stop)
        if unit != units.MILLIVOLTS and unit in units.TO_MILLIVOLTS:
            signal *= units.TO_MILLIVOLTS[unit]
            unit = units.MILLIVOLTS
        # A `Recording` brings its own warnings, which the unit that is stated now may settle.
        settled = _ON_UNIT if self._leads.stated_unit else ()
        warnings = [
            *(text for text in self._contents.warnings if errors.kind_of(text) not in settled),
            *channel.warnings,
            *self._contents.later_warnings(),
            _join_warning([at for at in self._contents.joins if first < round(at * fs) < stop]),
            *(_cut_warning(cut, fs) for cut in cuts),
            *self._leads.warnings(index, is_default=lead is None),
            *self._rate_warnings(channel),
            *self._unit_warnings(channel, unit),
            units.amplitude_warning(signal, fs) if unit == units.MILLIVOLTS else None,
        ]
        if (wanted := asked or duration) and (start + wanted) * fs > stop + 1:
            what = "event" if duration and (start + duration) * fs <= stop + 1 else "recording"
            text = (
                f"The {what} ends at {stop / fs:g} s, so only {(stop - first) / fs:g} s of the "
                f"{wanted:g} s {'in duration' if asked else 'of the event'} were read."
            )
            warnings.append(Caveat("duration", text))
        notes = self._contents.notes + channel.notes
        if event := self._event:
            end = f"{event.onset + event.duration:.7g} s" if event.duration else "the end"
            notes += (f"The event {event.name!r} lasts from {event.onset:.7g} s to {end}.",)
        if lead is None and len(self._contents.channels) > 1:
            title = self._leads.title(index)
            notes += (f"No lead was given, so the first ECG lead was used: {title}.",)
        return Recording(
            signal,
            fs,
            info.name,
            unit,
            self._contents.origin + first / fs,
            self.info.label,
            self.info.credit,
            notes,
            tuple(dict.fromkeys(filter(None, warnings))),
            self._contents.from_memory,
            self.digest,
            self._read_respiration(first / fs, stop / fs),
        )

    def end(self, lead: object = None, start: float = 0.0, duration: float | None = None) -> float:
        """Return where `read` would stop, in seconds from `origin`, for reading in parts."""
        index = self.lead_index(lead)
        stop = self._span(index, *self._placed(start, duration))[1]
        return stop / self._rate(index) - self._onset

    def _placed(self, start: float, duration: float | None) -> tuple[float, float | None]:
        """Return a stretch of the event as a stretch of the recording."""
        if self._event is None:
            return start, duration
        name, length = self._event.name, self._event.duration
        rest = max((self.info.duration or math.inf) - self._onset, 0)
        if start >= (recorded := min(length or rest, rest)):
            raise InputError(
                f"start = {start:g} s lies outside the event {name!r}, of which {self.info.label} "
                f"holds {recorded:g} s. With event, start counts from the marker."
            )
        left = min(length - start, duration or math.inf) if length else duration
        return self._onset + start, left

    def _read_respiration(self, start: float, end: float) -> Recording | None:
        """Return the breathing that covers a stretch, with NaN where the channel has none."""
        origin = self._contents.origin
        if self._leads.respiration is not None:
            channel = self._leads.channels[self._leads.respiration]
        elif own := self._contents.respiration:
            channel = array_channel(own.lead, own.fs, own.unit, own.signal)
            start, end, origin = start + origin - own.start, end + origin - own.start, own.start
        else:
            return None
        fs = channel.fs or self._fs
        if fs is None:
            raise InputError(f"The respiration of {self.info.label} has no sampling rate. Give fs.")
        first = max(math.floor(round(start * fs, 3)), 0)
        stop = max(math.ceil(round(end * fs, 3)), first + 1)
        signal = self._load(Pieces([0], [channel.n_samples], [channel.samples]), first, stop)
        unit = units.known_unit(channel.unit) or channel.unit or units.ARBITRARY
        return Recording(
            signal, fs, channel.name, unit, origin + first / fs, self.info.label, is_ecg=False
        )

    def _rate(self, index: int) -> float:
        fs = self.info.leads[index].fs
        if fs is None:
            raise InputError(
                f"{self.info.label} does not state its sampling rate. Give it in Hz with fs "
                "(--fs on the command line)."
            )
        limits.check_rate(fs, f"{self._leads.title(index)} in {self.info.label}")
        return fs

    def _span(
        self, index: int, start: float, duration: float | None
    ) -> tuple[int, int, Sequence[Cut]]:
        """Return the first sample of a stretch, its stop, and the files that end early."""
        channel, fs = self._leads.channels[index], self._rate(index)
        end = math.inf if duration is None else start + duration
        # Both ends are rounded, not the length, so that adjoining stretches share no sample.
        first, stop = np.rint([start * fs, end * fs]).tolist()
        with reading(self.info.label):
            cuts = channel.cuts(first, stop)
        announced = max([channel.n_samples, *(cut.stop for cut in cuts)])
        if not (start >= 0 and first < announced):
            raise InputError(
                f"start = {start:g} s lies outside {self.info.label}, which ends at "
                f"{announced / fs:g} s. Give a start in seconds, before the end."
            )
        first, stop = int(first), int(min(stop, announced))
        if stop <= first:
            raise InputError(f"duration = {duration:g} s holds no sample. Give it in seconds.")
        lost = [max(min(stop, cut.stop) - max(first, cut.first), 0) for cut in cuts]
        if sum(lost) > _MOST_CUT_OFF * (stop - first):
            worst = cuts[int(np.argmax(lost))]
            raise InputError(
                f"{worst.file} is cut off at {worst.first / fs:g} s, so {sum(lost) / fs:g} s of "
                f"the {(stop - first) / fs:g} s to be read are missing: over a tenth. Copy or "
                "export it again, or choose the part that is there with start and duration."
            )
        return first, min([stop, *(c.first for c in cuts if c.first < stop <= c.stop)]), cuts

    def _load(self, samples: Samples, first: int, stop: int) -> FloatArray:
        signal = np.empty(stop - first)
        with reading(self.info.label):
            for low in range(first, stop, _CHUNK):
                high = min(low + _CHUNK, stop)
                signal[low - first : high - first] = samples(low, high)
        return signal

    def _rate_warnings(self, channel: Channel) -> Iterator[str]:
        if self._fs and channel.fs and abs(self._fs / channel.fs - 1) > _SAME_RATE:
            yield Caveat(
                "rate",
                f"fs = {self._fs:g} contradicts the source, whose own sampling rate is "
                f"{channel.fs:g} Hz. The source's rate was used.",
            )

    def _unit_warnings(self, channel: Channel, unit: str) -> Iterator[str]:
        own, stated = units.known_unit(channel.unit), self._leads.stated_unit
        if stated and own in units.TO_MILLIVOLTS and own != stated:
            yield Caveat(
                "stated unit",
                f"unit = {stated} contradicts the source, whose own unit is {own}. The "
                f"samples were taken to be in {stated}.",
            )
        is_said = not stated and "unit" in map(errors.kind_of, self._contents.warnings)
        if unit == units.MILLIVOLTS or is_said:
            return
        if unit == units.COUNTS:
            cause = "The samples are taken to be raw counts"
        elif channel.unit and not own:
            cause = f"The unit {channel.unit!r} is not a known voltage"
        else:
            cause = channel.unit_doubt or "The samples have no known unit"
        advice = "" if stated else " If they are voltages, give unit (V, mV or uV)."
        yield Caveat("unit", f"{cause}, so amplitudes are in {unit} and not in mV.{advice}")


def _cut_warning(cut: Cut, fs: float) -> Caveat:
    missing = cut.stop - cut.first
    return Caveat(
        "cut off",
        f"{cut.file.name} is cut off: the last {missing / fs:g} s ({counted(missing, 'sample')}) "
        f"of the {cut.announced / fs:g} s that the header announces are missing. Only what is "
        "whole was read.",
    )


def _join_warning(times: list[float]) -> Caveat | None:
    if not times:
        return None
    return Caveat(
        "gaps",
        f"The recording was interrupted {counted(len(times), 'time')}, first at {min(times):g} s, "
        "and its pieces are joined without a gap. Choose one piece with start and duration.",
    )
