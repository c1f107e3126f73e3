"""`python -m ecgspca`."""

import sys

from ecgspca.cli import run

if __name__ == "__main__":
    sys.exit(run())
