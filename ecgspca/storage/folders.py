"""An output folder: whose it is, and how it is written and read so that it is always whole."""

import filecmp
import json
import os
import platform
import re
import shutil
import time
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, count
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

from ecgspca.errors import InputError

# The list of the files that a run wrote: the only ones that a later run may replace.
MANIFEST = ".ecgspca-files"
# Holds the earlier files while the new ones move in.
_EARLIER = ".ecgspca-earlier"
# A run writes in a folder of this name, followed by its machine, its process and a random part.
_STAGE = ".ecgspca-new-"
# No save takes this long, so a folder that another machine left is abandoned by then.
_ABANDONED_S = 86400
# This file leaves first and arrives last, so a mixture of two runs never opens as a result.
_MARKER = "summary.json"
# A save exchanges its files in moments, so a reader that meets one this often is very unlucky.
_READ_ATTEMPTS = 5

Content = TypeVar("Content")
#: Gives the path of a folder's file from its name, such as "leads/II/arrays.npz".
Locate = Callable[[str], Path]


@contextmanager
def staged_folder(out: str | os.PathLike[str], *, adding: bool = False) -> Iterator[Path]:
    """Yield an empty folder to write in, whose files become `out` once the block has finished.

    Files of an earlier run in `out` are replaced, and all others are left alone. After an error
    or an interrupt, `out` is as it was. With `adding`, the earlier run's other files stay too.
    """
    target = Path(out).expanduser().resolve()
    check_writable(target)
    place = _nearest_existing(target)
    for folder in {place, _nearest_existing(target.parent)}:
        _remove_abandoned(folder)
    stage = place / f"{_STAGE}{_machine()}-{os.getpid()}-{uuid.uuid4().hex[:8]}"
    try:
        stage.mkdir()
        yield stage
        names = sorted(p.relative_to(stage).as_posix() for p in stage.rglob("*") if p.is_file())
        restore_interrupted(target)
        staying = set(written_files(target)) - set(names) if adding else set()
        listing = "".join(f"{name}\n" for name in sorted(staying.union(names)))
        (stage / MANIFEST).write_text(listing, encoding="utf-8")
        if target.exists():
            _exchange(stage, target, names, staying)
        else:
            target.parent.mkdir(parents=True, exist_ok=True)
            stage.rename(target)
    except OSError as error:
        raise InputError(f"Cannot write to {out}: {error.strerror or error}.") from error
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def copy_result(folder: Path, out: Path) -> None:
    """Copy a result's folder, whole or not at all, unless `out` is a copy of it already."""
    if not (folder / _MARKER).is_file():
        raise InputError(f"{folder} holds no finished result: it has no {_MARKER}.")
    files = (file for file in folder.rglob("*") if file.is_file() and file != folder / MANIFEST)
    names = [file.relative_to(folder) for file in files]
    data = [str(name) for name in names if name.suffix in (".json", ".csv", ".npz")]
    if filecmp.cmpfiles(folder, out, data)[0] == data:
        return
    check_owner(out, lambda _: False, "Choose another folder.")
    with staged_folder(out) as stage:
        for name in names:
            (stage / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(folder / name, stage / name)
    if (folder / MANIFEST).is_file():  # A study's list leaves out the files of its records.
        shutil.copyfile(folder / MANIFEST, out / MANIFEST)


def read_whole(folder: Path, read: Callable[[Locate], Content]) -> Content:
    """Return what `read` makes of a folder's files, all of one run. Nothing is written.

    While a save is exchanging files, or after one was killed at that, the earlier run's are read.
    """
    earlier = folder / _EARLIER

    def locate(name: str) -> Path:
        is_aside = not (folder / _MARKER).is_file() and (earlier / "files" / name).is_file()
        return (earlier / "files" if is_aside else folder) / name

    def state() -> tuple[Any, ...]:
        with suppress(OSError):
            marker = locate(_MARKER)
            status = marker.stat()
            return marker, status.st_ino, status.st_ctime_ns, (earlier / "emptied").exists()
        return ()

    for _ in range(_READ_ATTEMPTS):
        before = state()
        try:
            content = read(locate)
        except Exception:
            if state() == before:
                raise
        else:
            if state() == before:
                return content
    raise InputError(f"{folder} keeps changing while it is read. Wait for the run that writes it.")


def written_files(folder: Path) -> list[str]:
    """Return the names of the files that ecgspca wrote in a folder."""
    return _listed(folder, MANIFEST)


def check_owner(folder: Path, is_own: Callable[[dict[str, Any]], bool], remedy: str) -> None:
    """Refuse a folder that cannot be written, or that holds a result which is not the caller's.

    `is_own` judges by the summary of that result, which is empty if it cannot be read.
    """
    check_writable(folder)
    if not (folder / MANIFEST).is_file() and not (folder / _EARLIER).is_dir():
        return
    try:
        summary = dict(read_whole(folder, lambda locate: json.loads(locate(_MARKER).read_bytes())))
    except (OSError, ValueError, TypeError):
        summary = {}
    if not is_own(summary):
        whose = summary.get("source") or summary.get("name")
        raise InputError(
            f"{folder} holds another result{f', of {whose}' if whose else ''}. {remedy}"
        )


def check_files(folder: Path, names: Iterable[str]) -> None:
    """Refuse a folder in which files of these names are the user's own."""
    own = set(written_files(folder))
    foreign = [name for name in names if name not in own and os.path.lexists(folder / name)]
    if foreign:
        raise InputError(
            f"{folder} already holds {', '.join(foreign[:3])}, which ecgspca did not write. "
            "Move that away, or choose another folder."
        )


def unused_folder(folder: Path) -> Path:
    """Return `folder` or, if that is taken, the first free one of `folder-2`, `folder-3`, ..."""
    numbered = (folder.with_name(f"{folder.name}-{number}") for number in count(2))
    return next(path for path in chain([folder], numbered) if not path.exists())


def check_writable(out: Path) -> None:
    """Refuse a path that cannot become an output folder."""
    existing = _nearest_existing(out)
    if not existing.is_dir():
        raise InputError(f"{existing} is a file. Results need a folder: choose another name.")
    if not os.access(existing, os.W_OK):
        raise InputError(
            f"There is no permission to write in {existing}. Choose another folder, with --out."
        )


def restore_interrupted(folder: Path) -> None:
    """Put back the earlier result, if a run was killed while its own files were moving in."""
    earlier = folder / _EARLIER
    if not earlier.is_dir():
        return
    arriving = _listed(earlier, "arriving")
    if (earlier / "emptied").exists():
        for name in _marker_first(arriving):
            (folder / name).unlink(missing_ok=True)
        (earlier / "emptied").unlink()
    for name in reversed(_marker_first(_listed(earlier, "leaving"))):
        if (earlier / "files" / name).exists():
            _move(earlier / "files" / name, folder / name)
    shutil.rmtree(earlier)
    _remove_empty_parents(folder, arriving)


def _remove_abandoned(folder: Path) -> None:
    """Remove what killed runs were writing. Other runs may be at work in the same folder."""
    for stage in folder.glob(f"{_STAGE}*"):
        local = re.fullmatch(rf"{_STAGE}{_machine()}-(\d+)-\w+", stage.name)
        with suppress(OSError):
            is_old = time.time() - stage.stat().st_mtime > _ABANDONED_S
            if is_old or (local and _has_ended(int(local[1]))):
                shutil.rmtree(stage)


def _machine() -> str:
    return f"{zlib.crc32(platform.node().encode()):08x}"


def _has_ended(process: int) -> bool:
    try:
        if os.name == "posix":  # On Windows, any signal would end the process.
            os.kill(process, 0)
    except ProcessLookupError:
        return True
    return False


def _exchange(stage: Path, target: Path, names: list[str], staying: set[str]) -> None:
    check_files(target, names)
    own = [*written_files(target), MANIFEST]
    leaving = [name for name in own if name not in staying and (target / name).is_file()]
    arriving = [*names, MANIFEST]
    earlier = target / _EARLIER
    earlier.mkdir()
    try:
        (earlier / "leaving").write_text("\n".join(leaving), encoding="utf-8")
        (earlier / "arriving").write_text("\n".join(arriving), encoding="utf-8")
        for name in _marker_first(leaving):
            _move(target / name, earlier / "files" / name)
        (earlier / "emptied").touch()
        for name in reversed(_marker_first(arriving)):
            _move(stage / name, target / name)
        earlier.rename(stage / _EARLIER)
    finally:
        restore_interrupted(target)
    _remove_empty_parents(target, leaving)


def _listed(folder: Path, listing: str) -> list[str]:
    """Read a list of file names, without any that would lead out of the folder."""
    if not (folder / listing).is_file():
        return []
    lines = (folder / listing).read_text(encoding="utf-8", errors="replace").splitlines()
    return [
        name for name in lines if name and not Path(name).anchor and ".." not in Path(name).parts
    ]


def _marker_first(names: list[str]) -> list[str]:
    return sorted(names, key=lambda name: name != _MARKER)


def _move(source: Path, destination: Path) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    source.replace(destination)


def _remove_empty_parents(folder: Path, names: list[str]) -> None:
    parents = {parent for name in names for parent in PurePosixPath(name).parents if parent.parts}
    for parent in sorted(parents, reverse=True):
        with suppress(OSError):
            (folder / parent).rmdir()


def _nearest_existing(path: Path) -> Path:
    return next(candidate for candidate in (path, *path.absolute().parents) if candidate.exists())
