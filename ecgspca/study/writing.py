"""Writing a study's config: a template to start from, and the config of a study as it was run."""

import os
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo

from ecgspca._util.files import json_ready
from ecgspca.errors import InputError
from ecgspca.settings import GROUPS
from ecgspca.settings.reference import choices, group_title, toml_value
from ecgspca.study.config import Options, Quality, Study

_WIDTH = 96
_HEAD = """\
# A study for ecgspca. Check it, then run it:
#   ecgspca study THIS_FILE --check
#   ecgspca study THIS_FILE --out results/my-study
# A line that starts with # has no effect. Paths are relative to the file that they stand in.

name = "My study"

# The recordings. Replace these simulated ones with one of:
#   records = "patients.csv"       a CSV or xlsx table, with a row for each recording
#   records = "recordings"         a folder
#   records = "recordings/*.edf"   a pattern
#   records = "physionet:mitdb"    a PhysioNet database, or a folder of one
# A table needs the column source. It may have id, patient, group, condition, any setting below,
# and columns of your own, such as age.
records = [
    { source = "example:simulated-control-1", group = "control" },
    { source = "example:simulated-case-1", group = "case" },
]
"""

# Settings that a new study should have, though they cannot become the default for older ones.
_ADVISED = {"adjust": True}


def write_template(path: str | os.PathLike[str]) -> None:
    """Write a commented config with every option and setting. An existing file is left alone."""
    options = {name: field for name, field in Options.model_fields.items() if name != "name"}
    lines = [_HEAD, *_commented(options), "[quality]", ""]
    lines += [*_commented(Quality.model_fields), "[settings]", ""]
    for group in GROUPS:
        lines += [f"# --- {group_title(group)} ---", "", *_commented(group.model_fields)]
    file = Path(path).expanduser()
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("x", encoding="utf-8") as stream:
            stream.write("\n".join(lines))
    except OSError as error:
        cause = "it exists already" if os.path.lexists(file) else error.strerror
        raise InputError(f"Cannot write {file}: {cause}. Give another name.") from None


def resolved_config(study: Study) -> str:
    """Return a config that repeats a study with nothing left to a default, a pattern or a table."""
    lines = ["# This study as it was run, with every record and setting. It can be run again.", ""]
    lines += _assignments(study.options.model_dump(exclude={"source_root"}))
    lines += ["", "[quality]", *_assignments(study.quality.model_dump())]
    shared = study.settings.model_dump()
    lines += ["", "[settings]", *_assignments(shared)]
    for record in study.records:
        labels = {name: getattr(record, name) for name in ("id", "source", "patient")}
        labels |= {"group": record.group or None, "condition": record.condition or None}
        own = {name: v for name, v in record.settings.model_dump().items() if v != shared[name]}
        data = {name: str(value) for name, value in record.data.items() if str(value)}
        lines += ["", "[[records]]", *_assignments(labels | own | data)]
    return "\n".join(lines) + "\n"


def _commented(fields: Mapping[str, FieldInfo]) -> Iterator[str]:
    for name, field in fields.items():
        words = " or ".join(map(toml_value, choices(field)))
        text = f"{field.description} {words and f'One of {words}.'}"
        yield from textwrap.wrap(text, _WIDTH, initial_indent="# ", subsequent_indent="# ")
        default = "" if field.default is None else f" {toml_value(field.default)}"
        yield (
            _assignments({name: _ADVISED[name]})[0] if name in _ADVISED else f"# {name} ={default}"
        )
        yield ""


def _assignments(values: Mapping[str, Any]) -> list[str]:
    def key(name: str) -> str:
        return name if name.isascii() and name.isidentifier() else toml_value(name)

    lines = (f"{key(k)} = {toml_value(json_ready(v))}" for k, v in values.items() if v is not None)
    # JSON's escapes are TOML's, except that TOML needs one for DEL too.
    return [line.replace("\x7f", r"\u007f") for line in lines]
