"""Fetching from PhysioNet or its mirror, so that a file is whole and right or not there.

The processes that share a cache take turns through lock files in it. So each file is fetched once,
over few connections, however many workers a study has.
"""

from __future__ import annotations

import hashlib
import os
import re
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar
from urllib.parse import quote, urljoin, urlsplit

from ecgspca._util.running import Progress
from ecgspca._version import __version__
from ecgspca.errors import InputError

if TYPE_CHECKING:
    import requests

MIRROR_VARIABLE = "ECGSPCA_PHYSIONET_URL"
_PHYSIONET = "https://physionet.org"
#: Seconds to wait for a connection, and for each next byte.
TIMEOUT_S = (10.0, 30.0)
#: Seconds to wait before each further attempt.
RETRY_PAUSES_S = (0.5, 2.0)
#: At once, for all workers together. PhysioNet is a shared service; the wfdb package uses two.
CONNECTIONS = 3
#: A server's Retry-After is waited for this often for one file, and this long each time.
_WAITS, _LONGEST_WAIT_S = 5, 300
#: A longer wait is refused for at most this long, in case the server's clock is wrong.
_LONGEST_BAN_S = 3600
_LOCK_POLL_S = 0.02
_REDIRECTS = 5
_BLOCK = 1 << 16
_PAGE_BYTES = 2_000_000
#: A partial file that nobody has resumed for a week is deleted.
_ABANDONED_S = 7 * 86400
_CONTENT_RANGE = re.compile(r"bytes (\d+)-\d+/(\d+)")
_T = TypeVar("_T")


class NotFound(InputError):
    """The server has no such file."""


class Unreachable(InputError):
    """The server gave no usable answer."""


class CannotWrite(InputError):
    """The cache is full or read-only."""


class _Failed(Exception):
    """One attempt failed, and the next may not."""


class _Busy(_Failed):
    """The server has said when to come back."""


def cache_folder() -> Path:
    """Return the folder for downloads."""
    from platformdirs import user_cache_path

    chosen = os.environ.get("ECGSPCA_CACHE")
    root = Path(chosen).expanduser() if chosen else user_cache_path("ecgspca", appauthor=False)
    return root.absolute() / "physionet"


def site() -> str:
    """Return the address under which files/ and content/ lie."""
    address = os.environ.get(MIRROR_VARIABLE, "").strip()
    if address and not address.lower().startswith(("http://", "https://")):
        raise InputError(
            f"{MIRROR_VARIABLE} must be a web address that starts with http:// or https://."
        )
    return address.rstrip("/").removesuffix("/files") or _PHYSIONET


def fetch_page(path: str) -> tuple[str, str]:
    """Return the address that a page leads to, and its text."""

    def attempt() -> tuple[str, str]:
        with _response(path) as response:
            text = b""
            for block in response.iter_content(_BLOCK):
                text += block
                if len(text) > _PAGE_BYTES:
                    break
            return response.url, text.decode("utf-8", errors="replace")

    return _with_retries(attempt, path)


def fetch_size(path: str) -> int | None:
    """Return a file's size without fetching it, or None if the server does not say."""

    def attempt() -> int | None:
        with _response(path, {"Range": "bytes=0-0"}) as response:
            return _extent(response)[1]

    return _with_retries(attempt, path)


def fetch_file(path: str, target: Path, sha256: str | None, progress: Progress | None) -> None:
    """Download a file to `target`, checked against its hash if that is known.

    The caller holds `locked(target)`. A broken download goes on where it stopped: in a later run
    too, if there is a hash to show that the pieces belong together.
    """
    partial = _shared("partial", _key(target))
    #: The size and the date of the first answer, which each later piece must share.
    first_seen: dict[str, str | int | None] = {}

    def fetched() -> int:
        return partial.stat().st_size if partial.is_file() else 0

    def discard(cause: str) -> _Failed:
        partial.unlink(missing_ok=True)
        return _Failed(cause)

    def attempt() -> None:
        headers = {"Range": f"bytes={fetched()}-"} if fetched() else {}
        with _response(path, headers) as response:
            first, total = _extent(response)
            version = {"size": total, "date": response.headers.get("Last-Modified")}
            if first and (first != fetched() or version != (first_seen or version)):
                raise discard("the server sent another part than was asked for")
            first_seen.update(version)
            # The length is checked below. urllib3's own check would drop the last bytes that came.
            response.raw.enforce_content_length = False
            with partial.open("ab" if first else "wb") as file:
                for block in response.iter_content(_BLOCK):
                    # Where no hash would show it, a network's login page must not enter the cache.
                    if not (sha256 or file.tell()) and _is_page(block):
                        raise _Failed("a web page came in place of the file")
                    file.write(block)
                    if progress:
                        done = file.tell()
                        progress(f"Downloading {target.name}", done, max(total or 0, done))
        if fetched() < (total or 0):
            raise _Failed("the connection broke off")
        if not is_intact(partial, sha256):
            raise discard("it does not match its SHA-256 checksum, and was discarded")
        _move(partial, target)

    with _writing():
        for old in partial.parent.iterdir():
            with suppress(OSError):
                is_unproven = old == partial and not sha256
                if is_unproven or time.time() - old.stat().st_mtime > _ABANDONED_S:
                    old.unlink()
        _with_retries(attempt, path, fetched)


def is_intact(path: Path, sha256: str | None) -> bool:
    """Tell whether a file is there, and has this hash if one is known."""
    if not path.is_file() or sha256 is None:
        return path.is_file()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == sha256


@contextmanager
def locked(target: Path) -> Iterator[None]:
    """Keep other threads and processes from making the same file. Never nest two of these."""
    # Files share 256 locks, so that a large database does not leave a lock for each.
    with _holding([_key(target)[:2]]):
        yield


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield the path of a file that takes the target's place once it is complete, in one step."""
    partial = _shared("partial", uuid.uuid4().hex)
    try:
        yield partial
        _move(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def _move(partial: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        partial.replace(target)
    except PermissionError:  # On Windows, another process is reading the copy that it fetched.
        if not target.is_file():
            raise


def _key(name: object) -> str:
    """Name a file of the cache alike on all machines, wherever they mount it."""
    text = str(name).removeprefix(str(cache_folder()))
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:32]


def _shared(folder: str, name: str) -> Path:
    path = cache_folder() / f".{folder}" / name
    with _writing():
        path.parent.mkdir(parents=True, exist_ok=True)
    return path


@contextmanager
def _holding(names: list[str]) -> Iterator[None]:
    """Wait for one of these locks. The system frees it if its holder is killed."""
    from filelock import FileLock, Timeout

    with ExitStack() as stack:
        with _writing():
            for lock in cycle([FileLock(_shared("locks", name)) for name in names]):
                with suppress(Timeout):
                    stack.enter_context(lock.acquire(blocking=False))
                    break
                time.sleep(_LOCK_POLL_S)
        yield


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CannotWrite(
            f"Cannot write {error.filename or 'to the cache'}: {error.strerror}. Free some "
            "space, or name another folder for downloads in ECGSPCA_CACHE."
        ) from None


def _is_page(block: bytes) -> bool:
    return block.lstrip()[:5].lower() in (b"<!doc", b"<html") and b"html" in block[:99].lower()


def _extent(response: requests.Response) -> tuple[int, int | None]:
    """Return the byte of the file at which an answer starts, and the file's size if it is known."""
    if response.status_code == HTTPStatus.OK:
        size = response.headers.get("Content-Length", "")
        is_plain = response.headers.get("Content-Encoding", "identity") == "identity"
        return 0, int(size) if size.isdecimal() and is_plain else None
    part = _CONTENT_RANGE.fullmatch(response.headers.get("Content-Range", ""))
    return (int(part[1]), int(part[2])) if part else (-1, None)


def _shown(path: str) -> str:
    """Return a file's address without any password of the mirror's."""
    parts = urlsplit(site())
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}/{path}"


def _with_retries(attempt: Callable[[], _T], path: str, fetched: Callable[[], int] = int) -> _T:
    """An attempt that got further than any before, or was told to wait, is not counted."""
    import requests

    pauses, waits, furthest = list(RETRY_PAUSES_S), _WAITS, fetched()
    while True:
        try:
            return attempt()
        except _Failed as failure:
            cause, advice = str(failure), "Try again later."
            if isinstance(failure, _Busy) and waits:
                waits -= 1
                continue
        except requests.exceptions.ChunkedEncodingError:
            cause, advice = "the connection broke off", "Try again."
        except (requests.RequestException, ValueError) as error:
            if isinstance(error, InputError):
                raise
            cause = "there is no network, or the server does not answer"
            if isinstance(error, requests.exceptions.SSLError):
                cause = "the server's certificate could not be verified"
            advice = (
                f"Check the connection and any {MIRROR_VARIABLE}, or give the path of a local copy."
            )
        if fetched() > furthest:
            furthest = fetched()
        elif pauses:
            time.sleep(pauses.pop(0))
        else:
            raise Unreachable(f"Cannot download {_shown(path)}: {cause}. {advice}")


@contextmanager
def _response(path: str, asked: dict[str, str] | None = None) -> Iterator[requests.Response]:
    import requests

    address = f"{site()}/{quote(path)}"
    headers = {"User-Agent": f"ecgspca/{__version__}", "Accept-Encoding": "identity"}
    with _holding([f"connection-{number}" for number in range(CONNECTIONS)]):
        _wait_as_told(path)
        for _ in range(_REDIRECTS):
            with requests.get(
                address,
                headers=headers | (asked or {}),
                timeout=TIMEOUT_S,
                stream=True,
                allow_redirects=False,
            ) as response:
                if not response.is_redirect:
                    _check_status(response, path)
                    yield response
                    return
                address = _redirected(address, response.headers["Location"], path)
    raise _Failed("the server redirects in circles")


def _not_before() -> Path:
    """Return the file with the time before which no worker may ask the server again."""
    return _shared("locks", f"wait-{_key(site())}")


def _wait_as_told(path: str) -> None:
    wait_s = 0.0
    with suppress(OSError, ValueError):
        wait_s = float(_not_before().read_text("ascii")) - time.time()
    if wait_s > _LONGEST_WAIT_S:
        raise Unreachable(
            f"Cannot download {_shown(path)}: the server is busy, and asks for a pause. Try "
            f"again in {wait_s / 60:.0f} minutes."
        )
    time.sleep(max(wait_s, 0))


def _retry_after_s(text: str) -> float | None:
    """Read the header's seconds or date."""
    if text.strip().isdecimal():
        return float(text)
    with suppress(ValueError):
        return parsedate_to_datetime(text).timestamp() - time.time()
    return None


def _redirected(address: str, location: str, path: str) -> str:
    target = urljoin(address, location)
    if "login" in urlsplit(target).path.split("/"):
        raise _denied(path)
    if site() != _PHYSIONET and _host(target) != _host(address):
        raise InputError(
            f"The mirror sends {_shown(path)} on to another server, {_host(target)}. No request "
            f"leaves the mirror: name that server in {MIRROR_VARIABLE} to use it."
        )
    return target


def _host(address: str) -> str:
    return urlsplit(address).netloc.rpartition("@")[2].lower()


def _check_status(response: requests.Response, path: str) -> None:
    status = response.status_code
    if status in (401, 403):
        raise _denied(path)
    if status in (404, 410):
        raise NotFound(f"{_shown(path)} was not found. Check the name on PhysioNet.")
    if status in (200, 206, 416):  # The last two answer a Range.
        return
    cause = f"the server answered with error {status}"
    wait_s = _retry_after_s(response.headers.get("Retry-After", ""))
    if wait_s is None:
        raise _Failed(cause)
    with _writing(), replacing(_not_before()) as file:
        file.write_text(str(time.time() + min(wait_s, _LONGEST_BAN_S)), "ascii")
    raise _Busy(cause)


def _denied(path: str) -> InputError:
    return InputError(
        f"Access to {_shown(path)} was denied. Either the database is for credentialed users "
        "only: download the record with your PhysioNet account, and give the path of your copy. "
        "Or this version is deprecated: name the current one, from the database's page, as in "
        "physionet:DATABASE/VERSION/RECORD."
    )
