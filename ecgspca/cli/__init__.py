"""The command line: it parses, calls and prints."""

import gc
import io
import sys
from collections.abc import Sequence

from cyclopts import CycloptsError

from ecgspca.cli.commands import app
from ecgspca.cli.flags import normalised
from ecgspca.errors import InputError

BAD_INPUT = 2
INTERRUPTED = 130


def run() -> int:
    """Run the program. Its heap is mostly libraries, which the collector need not keep walking."""
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    return status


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
    except KeyboardInterrupt:
        print("Interrupted. Finished results are kept.", file=sys.stderr)
        return INTERRUPTED
