"""Finding the file that a path means, and the reader for it."""

from pathlib import Path

from ecgspca.errors import InputError
from ecgspca.io.contents import Contents
from ecgspca.io.wfdb import LocalFolder, open_record


def open_file(path: Path, fs: float | None) -> tuple[Contents, Path, str]:
    """Return a file's contents, the path that results name it by, and a short name."""
    for record in (path, path.with_suffix("")):
        if Path(f"{record}.hea").is_file():
            return open_record(LocalFolder(path.parent), f"{record.name}.hea"), record, record.name
    raise InputError(f"There is no file {path}.")


def find_records(folder: Path) -> list[Path]:
    """Return the recordings in a folder, one path per record."""
    return sorted(path.with_suffix("") for path in Path(folder).glob("*.hea"))
