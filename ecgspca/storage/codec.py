"""Results as a JSON outline and arrays, with no pickle.

The outline calls each class by its name in `_CLASSES`, and each field by its own. So a class can
be renamed or moved freely, a new field needs a default, and a changed one needs a migration.
"""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgspca._util.files import json_ready
from ecgspca.beats import Beats
from ecgspca.beats.delineation import Waves
from ecgspca.components.fit import Fit
from ecgspca.errors import Caveat
from ecgspca.io import Recording
from ecgspca.measures.modes import Modes
from ecgspca.measures.profiles import ComponentProfile, Diagnostics
from ecgspca.measures.qt import QT
from ecgspca.measures.rhythms import Alternans, Breathing, Rhythms, ScoreSpectra
from ecgspca.measures.shape import Causes, Shape
from ecgspca.measures.variability import Variability
from ecgspca.measures.verdicts import Verdict
from ecgspca.pca.decomposition import Decomposition
from ecgspca.pca.moments import Moments, square_root
from ecgspca.results.leads import LeadsAnalysis
from ecgspca.results.record import STAGES, Analysis
from ecgspca.results.windows import WindowsAnalysis
from ecgspca.settings import Settings
from ecgspca.settings.groups import ComponentSettings

_OUTLINE = "outline"
#: The saved names, which never change.
_CLASSES: dict[str, type] = {
    "Alternans": Alternans,
    "Beats": Beats,
    "Breathing": Breathing,
    "Causes": Causes,
    "ComponentProfile": ComponentProfile,
    "Decomposition": Decomposition,
    "Diagnostics": Diagnostics,
    "Fit": Fit,
    "LeadsAnalysis": LeadsAnalysis,
    "Modes": Modes,
    "Moments": Moments,
    "QT": QT,
    "Recording": Recording,
    "Rhythms": Rhythms,
    "ScoreSpectra": ScoreSpectra,
    "Shape": Shape,
    "Variability": Variability,
    "Verdict": Verdict,
    "Waves": Waves,
    "WindowsAnalysis": WindowsAnalysis,
}
_NAMES = {kind: name for name, kind in _CLASSES.items()}
_FORMAT_1_METHODS = {"SparsePCA": "sparse", "StandardPCA": "standard", "SmoothedPCA": "smoothed"}
# Types are named in words of our own, since those of pandas change between its versions.
_NULLABLE = {"count": "Int64", "flag": "boolean"}


def parts_of(analysis: Analysis) -> dict[str, Any]:
    """Return all that is saved of one lead."""
    return {name: getattr(analysis, name) for name in ("beats", "versions", *STAGES)}


def write_arrays(parts: dict[str, Any], path: Path) -> None:
    """Write named parts as one .npz file. An array's key is its place, as "beats.matrix"."""
    arrays: dict[str, Any] = {}
    outline = json.dumps({name: _encode(part, name, arrays) for name, part in parts.items()})
    arrays[_OUTLINE] = np.frombuffer(outline.encode("ascii"), dtype=np.uint8)
    np.savez(path, **arrays)


def read_arrays(path: Path) -> dict[str, Any]:
    """Read the parts of a file."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        outline = json.loads(arrays[_OUTLINE].tobytes())
        return {name: _decode(node, arrays) for name, node in outline.items()}


def encode(value: Any) -> Any:
    """Return a value as strict JSON alone, with its arrays written out."""
    return json_ready(_encode(value, "", None))


def decode(node: Any) -> Any:
    """Undo `encode`."""
    return _decode(node, None)


def same_content(first: Any, second: Any) -> bool:
    """Tell whether two results would be saved alike."""
    arrays: dict[str, Any] = {}
    others: dict[str, Any] = {}
    outlines = _encode(first, "", arrays), _encode(second, "", others)
    return json_ready(outlines[0]) == json_ready(outlines[1]) and all(
        np.array_equal(array, others[key], equal_nan=array.dtype.kind == "f")
        for key, array in arrays.items()
    )


def _encode(value: Any, place: str, arrays: dict[str, Any] | None) -> Any:
    def each(items: dict[str, Any]) -> dict[str, Any]:
        return {name: _encode(item, f"{place}.{name}", arrays) for name, item in items.items()}

    match value:
        case Caveat():
            return {"warning": value.kind, "text": str(value)}
        case np.generic():
            return value.item()
        case None | str() | int() | float():
            return value
        case np.ndarray() if arrays is None:
            return {"values": value.tolist(), "type": value.dtype.str}
        case np.ndarray() if arrays is not None:
            arrays[place] = value.astype(str) if value.dtype.kind == "O" else value
            return {"array": place}
        case pd.DataFrame():
            return {"table": each(dict(value.items()))}
        case pd.Series():
            return _column(value, place, arrays)
        case tuple():
            return {"tuple": list(each({str(i): item for i, item in enumerate(value)}).values())}
        case dict():
            return {"dict": each(value)}
        case Settings():
            return {"settings": value.model_dump()}
        case ComponentSettings():
            return {"options": value.model_dump()}
        case Analysis():  # Only compared in this form: its parts are saved one by one.
            return each({name: getattr(value, name) for name in ("beats", *STAGES)})
        case LeadsAnalysis():
            return each({"analyses": value.analyses, "failures": value.failures, **value.parts()})
    fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return {"class": _NAMES[type(value)], "fields": each(fields)}


def _column(column: pd.Series, place: str, arrays: dict[str, Any] | None) -> Any:
    """Text goes into the outline, where an empty cell and a missing one stay apart."""
    words = [word for word, dtype in _NULLABLE.items() if column.dtype == dtype]
    if not words and column.dtype.kind != "O":
        return _encode(column.to_numpy(), place, arrays)
    cells = [None if pd.isna(cell) else cell for cell in column.tolist()]
    return {"cells": json_ready(cells), "type": words[0] if words else "text"}


def _decode(node: Any, arrays: Any) -> Any:
    def each(items: dict[str, Any]) -> dict[str, Any]:
        return {name: _decode(item, arrays) for name, item in items.items()}

    match node:
        case {"warning": kind, "text": text}:
            return Caveat(kind, text)
        case {"array": key}:
            return arrays[key]
        case {"values": values, "type": dtype}:
            return np.array(values, dtype=dtype)
        case {"cells": cells, "type": word}:
            return pd.Series(cells, dtype=_NULLABLE.get(word, None if cells else str))
        case {"table": columns}:
            return pd.DataFrame(each(columns))
        case {"tuple": items}:
            return tuple(_decode(item, arrays) for item in items)
        case {"dict": items}:
            return each(items)
        case {"settings": values}:
            return Settings(**values)
        case {"options": values}:
            return ComponentSettings(**values)
        case {"estimator": name, "params": params, "fitted": fitted}:  # Format 1
            options = ComponentSettings.model_validate(
                each(params) | {"method": _FORMAT_1_METHODS[name]}
            )
            return Decomposition(options, each(fitted))
        case {"class": "Moments", "fields": {"covariance": _} as fields}:  # Format 1
            own = each(fields)
            return Moments(own["n"], own["mean"], square_root(own["covariance"]))
        case {"class": name, "fields": fields}:
            return _CLASSES[name](**each(fields))
    return node
