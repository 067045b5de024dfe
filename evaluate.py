"""The same as `quadhedge evaluate`."""

import sys

from hedging_lab.cli import main

if __name__ == "__main__":
    sys.argv.insert(1, "evaluate")
    sys.exit(main())
