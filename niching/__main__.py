"""`python -m niching`, which is the same as `niching`."""

import sys

from niching.cli import main

if __name__ == "__main__":
    sys.exit(main())
