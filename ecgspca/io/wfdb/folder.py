"""Where a record's files are: on disk, or in a database that is fetched as needed."""

import os
import posixpath
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Protocol

from ecgspca.errors import InputError

#: Files that share a record's name and are no WFDB annotations.
NOT_ANNOTATIONS = frozenset(
    ("hea", "hea-", "dat", "mat", "edf", "bdf", "xws", "txt", "csv", "png", "pdf", "wav", "zip",
     "npy", "json", "xlsx", "html", "info", "bak")
)  # fmt: skip


class Folder(Protocol):
    """The folder of a record's header. Names are as the header writes them."""

    @property
    def is_local(self) -> bool:
        """Whether looking at a file is free."""

    def path(self, name: str) -> Path:
        """Return the file on disk."""

    def names(self, prefix: str) -> list[str]:
        """Return the names in the folder that start with `prefix`."""


@dataclass(frozen=True)
class LocalFolder:
    """A folder on disk."""

    root: Path
    is_local = True

    def path(self, name: str) -> Path:
        path = self.root / inside("", name, self.root)
        if not path.exists():
            # Copies through Windows or a CD change the case of names, and headers keep theirs.
            alike = [each for each in self.names("") if each.casefold() == name.casefold()]
            path = self.root / alike[0] if len(alike) == 1 else path
        if not path.is_file():
            raise InputError(
                f"{path} is missing. A WFDB record needs its header and the files that the header "
                "names, together in one folder."
            )
        return path

    def names(self, prefix: str) -> list[str]:
        try:
            return [name for name in os.listdir(self.root) if name.startswith(prefix)]  # noqa: PTH208
        except PermissionError:  # A shared folder may let its files be read, and not listed.
            return []


def inside(folder: str, name: str, database: object) -> str:
    """Return `folder`/`name` within a database, and refuse a name that leads out of it."""
    path = posixpath.normpath(posixpath.join(folder, name))
    if path.split("/")[0] in ("", ".", "..") or any(sign in path for sign in "\\:\0"):
        raise InputError(
            f"The file name {name!r} leads outside {database}. A record's files must lie in its "
            "own folder, under relative names."
        )
    return path


def annotation_files(
    folder: Folder, record: str, signal_files: Collection[str] = ()
) -> dict[str, Callable[[], Path]]:
    """Return, by extension, the files that share a record's name and may hold annotations."""
    taken = {name.casefold() for name in signal_files}
    found = {name.removeprefix(f"{record}."): name for name in folder.names(f"{record}.")}
    return {
        extension: partial(folder.path, name)
        for extension, name in found.items()
        if "." not in extension
        and extension.casefold() not in NOT_ANNOTATIONS
        and name.casefold() not in taken
    }
