"""Makes ``python -m simlab`` the same as the ``simlab`` command."""

import sys

from simlab.cli import main

if __name__ == "__main__":
    sys.exit(main())
