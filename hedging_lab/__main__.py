"""The same as the `quadhedge` command."""

import sys

from hedging_lab.cli import main

if __name__ == "__main__":
    sys.exit(main())
