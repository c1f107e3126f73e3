"""`python -m ecgspca`."""

import sys

from ecgspca.cli import main

if __name__ == "__main__":
    sys.exit(main())
