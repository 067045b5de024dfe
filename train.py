"""The same as `quadhedge train`."""

import sys

from hedging_lab.cli import main

if __name__ == "__main__":
    sys.argv.insert(1, "train")
    sys.exit(main())
