"""The same as `quadhedge evaluate`."""

import sys

from hedging_lab.cli import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
