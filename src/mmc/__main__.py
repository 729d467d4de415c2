"""`python -m mmc`, for when the `mmc` script is not on the path."""

import sys

from mmc.cli import main

if __name__ == "__main__":
    sys.exit(main())
