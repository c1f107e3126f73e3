"""The command that repeats an analysis with corrections.csv."""

import os
import re
import shlex
from typing import Any

from ecgspca.io import Recording
from ecgspca.settings import Settings, resolve_settings

FILE_NAME = "corrections.csv"
#: Results of format 1 do not say whether their samples came from Python, but for these labels.
_OBJECT_LABELS = ("array", "Series", "DataFrame", "wfdb.Record", "simulated")
#: What cmd.exe or PowerShell would expand or end, even between double quotes.
_UNSAFE_ON_WINDOWS = re.compile(r'["“”„%$`!]|\\$')
_PLAIN_ON_WINDOWS = re.compile(r"[\w./\\:=-]+")


def command_line(
    recording: Recording, settings: Settings, *, windows: bool = os.name == "nt"
) -> str | None:
    """Return the command for this system's shell, or None if only Python can say the same."""
    if is_from_memory(recording):
        return None
    source = recording.source
    words = ["ecgspca", "analyze", f"./{source}" if source.startswith("-") else source]
    for name, value in _given(settings).items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
            continue
        items = value if isinstance(value, tuple) else (value,)
        # As text, the index 1 would choose a channel that is named "1", if the source has one.
        if name in ("lead", "respiration") and int in map(type, items):
            return None
        # A comma parts a flag's items, a bracket starts JSON, and a list of one lead is that lead.
        is_split = any(re.search(r",|^\s*\[", str(item)) for item in items)
        if (is_split and name in ("lead", "labels")) or (name == "lead" and value == items[:1]):
            return None
        text = ",".join(map(_plain, items))
        words += [f"--{flag}={text}"] if text.startswith("-") else [f"--{flag}", text]
    if not all(word.isprintable() for word in words):
        return None
    if not windows:
        return shlex.join(words)
    if any(map(_UNSAFE_ON_WINDOWS.search, words)):
        return None
    return " ".join(word if _PLAIN_ON_WINDOWS.fullmatch(word) else f'"{word}"' for word in words)


def python_call(recording: Recording, settings: Settings) -> str:
    """Return the call, in which `source` stands for samples that came from Python."""
    source = "source" if is_from_memory(recording) else repr(recording.source)
    keywords = ", ".join(f"{name}={value!r}" for name, value in _given(settings).items())
    function = "analyze_leads" if settings.several_leads else "analyze"
    return f"ecgspca.{function}({source}, {keywords}).save('corrected')"


def is_from_memory(recording: Recording) -> bool:
    """Tell whether the samples were given as a Python object, which no command can name."""
    return recording.from_memory or recording.source in _OBJECT_LABELS


def _given(settings: Settings) -> dict[str, Any]:
    """Return the settings that differ from their preset's, and the corrections."""
    usual = resolve_settings({"preset": settings.preset}).model_dump() | {"preset": "default"}
    changed = {name: value for name, value in settings if value != usual[name]}
    changed.pop("corrections", None)
    return changed | {"corrections": FILE_NAME}


def _plain(value: Any) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
