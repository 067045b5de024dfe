"""The same as `quadhedge train`."""

import sys

from hedging_lab.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
