"""The command line: it parses, calls and prints."""

import ctypes
import gc
import io
import os
import re
import sys
from collections.abc import Sequence

from cyclopts import CycloptsError

from ecgspca._util.parallel import ONE_THREAD, processes
from ecgspca.cli.commands import app
from ecgspca.cli.flags import normalised
from ecgspca.errors import InputError

BAD_INPUT = 2
INTERRUPTED = 130
# How the system, and its loader of libraries, say that they are out of memory.
_NO_MEMORY = re.compile(r"\[Errno 12\]|failed to map segment")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def run() -> int:
    """Run the program, in a process that is its own to tune."""
    # The matrices are too small for BLAS's threads, so the cores go to whole tasks.
    os.environ.update(ONE_THREAD)
    _keep_freed_memory()
    gc.set_threshold(100_000)  # The heap is mostly libraries, which need not be walked so often.
    with processes():
        status = main()
    gc.freeze()
    return status


def _keep_freed_memory() -> None:
    """Have glibc reuse the memory of temporary arrays, which is dear to fetch again and again."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 64 * 2**20)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A console that cannot show µ or a user's name must not lose the run.
            stream.reconfigure(errors="replace")
    tokens = normalised(sys.argv[1:] if argv is None else argv)
    try:
        command, arguments, _ = app.parse_args(tokens, print_error=False, exit_on_error=False)
        return command(*arguments.args, **arguments.kwargs) or 0
    except CycloptsError as error:
        print(f"Error: {error}\nSee ecgspca --help, or ecgspca COMMAND --help.", file=sys.stderr)
        return BAD_INPUT
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return BAD_INPUT
    except (MemoryError, OSError, ImportError) as error:
        if not isinstance(error, MemoryError) and not _NO_MEMORY.search(str(error)):
            raise
        print(
            "Error: Out of memory. Choose a part of the recording with --start and --duration, "
            "go through it with --window 300, or use fewer --jobs.",
            file=sys.stderr,
        )
        return BAD_INPUT
    except KeyboardInterrupt:
        print("Interrupted. Finished results are kept.", file=sys.stderr)
        return INTERRUPTED
