"""`make results`: run the built-in studies and the other experiments, and rewrite their tables in the docs.

    python -m benchmarks.results [PART ...] [--out results] [--vix FILE]
        [--spx-chain FILE --sse-chain FILE --taiex-chain FILE] [--spx-2011 FILE --spx-2023 FILE]
        [--ndx-chain FILE --rut-chain FILE --closes FOLDER]

Finished work in the results folder is reused, so only the first run is long. A part that needs a vendor's file
runs only if that file is given.
"""

import argparse
from pathlib import Path

from benchmarks import (
    experiments,
    notes,
    own_modules,
    paper_tables,
    published_tables,
    real_data,
    real_underlyings,
    study_tables,
    term_sheet,
    underlyings,
)
from benchmarks.coverage import coverage
from benchmarks.leaderboard import leaderboard
from benchmarks.rare_states import rare_states

PARTS = {
    **study_tables.PARTS,
    **paper_tables.PARTS,
    **published_tables.PARTS,
    **experiments.PARTS,
    "leaderboard": leaderboard,
    **own_modules.PARTS,
    "coverage": coverage,
    "rare_states": rare_states,
    **real_data.PARTS,
    **term_sheet.PARTS,
    **notes.PARTS,
    **underlyings.PARTS,
    **real_underlyings.PARTS,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--out", type=Path, default=Path("results"))
    for name in ("--vix", "--spx-chain", "--sse-chain", "--taiex-chain", "--spx-2011", "--spx-2023"):
        parser.add_argument(name, type=Path, metavar="FILE")
    for name, what in (("--ndx-chain", "FILE"), ("--rut-chain", "FILE"), ("--closes", "FOLDER")):
        parser.add_argument(name, type=Path, metavar=what)
    arguments = parser.parse_args()
    arguments.out.mkdir(exist_ok=True)
    for name in arguments.parts or PARTS:
        PARTS[name](arguments)


if __name__ == "__main__":
    main()
