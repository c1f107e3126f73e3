"""What the results of a record, of windows and of leads have in common."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from ecgspca._util.files import json_ready
from ecgspca.errors import Caveat, kind_of
from ecgspca.settings import Settings

#: The layout of a saved folder. A change that an older folder lacks needs a migration.
FORMAT_VERSION = 3


class Result:
    """A result that can be saved. Two are equal if they would be saved alike."""

    def summary(self) -> dict[str, Any]:
        """Return the content of summary.json."""
        raise NotImplementedError

    def save(
        self, out: str | os.PathLike[str], *, report: bool = True, overwrite: bool = False
    ) -> Path:
        """Write the result folder, whole or not at all, and return its path.

        Parameters
        ----------
        out : str or path
            The folder. An earlier result of the same recording is replaced; other files stay.
        report : bool
            Whether to write the pages and the figures.
        overwrite : bool
            Whether to replace a result of another recording too.
        """
        from ecgspca.storage.saving import save

        return save(self, out, self._write_pages if report else None, overwrite=overwrite)

    def _write_pages(self, folder: Path) -> None:
        from ecgspca.report.pages import write_pages

        write_pages(self, folder)

    def __eq__(self, other: object) -> bool:
        from ecgspca.storage.codec import same_content

        return same_content(self, other) if type(other) is type(self) else NotImplemented

    def __hash__(self) -> int:
        return hash(type(self))


def framed(
    kind: str,
    body: dict[str, Any],
    warnings: tuple[str, ...],
    settings: Settings,
    versions: dict[str, str],
) -> dict[str, Any]:
    """Put the keys that every summary.json has around those of one kind of result."""
    return json_ready(
        {
            "format_version": FORMAT_VERSION,
            "kind": kind,
            **body,
            "warnings": [str(warning) for warning in warnings],
            "settings": settings.model_dump(),
            "versions": versions,
        }
    )


def merged_warnings(
    by_part: Mapping[str, Iterable[str]], named: Callable[[list[str]], str]
) -> tuple[Caveat, ...]:
    """Return each kind of warning once, with the windows or leads that it concerns, `named`."""
    by_kind: dict[str, dict[str, list[str]]] = {}
    for part, warnings in by_part.items():
        for warning in warnings:
            by_kind.setdefault(kind_of(warning), {}).setdefault(part, []).append(warning)
    merged = []
    for kind, concerned in by_kind.items():
        first, texts = next(iter(concerned.items()))
        if any(others != texts for others in concerned.values()):
            where = f"In {named(list(concerned))}; for example in {first}: "
        else:
            where = "" if len(concerned) == len(by_part) else f"In {named(list(concerned))}: "
        merged += [Caveat(kind, where + text) for text in texts]
    return tuple(merged)
