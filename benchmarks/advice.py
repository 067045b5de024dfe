"""How long `advise --positions` takes, and a `Snapshot` of a long history."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import ROOT, command, snippet
from hedging_env.data.quotes.american import American

TODAY, RATE = np.datetime64("2026-03-04"), 0.045
LIVES = (7, 12, 32, 52, 77, 100, 142, 207, 327, 492)
DIVIDENDS = tuple((day, 0.5) for day in range(29, LIVES[-1], 63))
RUNS = 5

WARM = """
import contextlib, io
from hedging_lab.cli import main
with contextlib.redirect_stdout(io.StringIO()):
    result = min(seconds(lambda: main({words})) for _ in range(1 + {runs}))
"""
SNAPSHOT = """
import pandas as pd
from hedging_env.data.quotes.snapshot import Carry, Clock, Snapshot
from hedging_env.data.quotes.trading_days import TradingDays
day = hedging_env.read_chain({path!r})
weeks = (pd.Timedelta(weeks=n) for n in range(500))
chain = pd.concat([day.assign(date=day["date"] + each, expiry=day["expiry"] + each) for each in weeks])
clock = Clock(TradingDays.weekdays(np.datetime64("2026-03-04")), 252)
result = min(seconds(lambda: Snapshot.of(chain, clock, Carry())) for _ in range({runs}))
"""


def _chain(is_american: bool) -> pd.DataFrame:
    rows = []
    for days in LIVES:
        american = American(100.0, days, 252, RATE, 0.0, tuple(each for each in DIVIDENDS if each[0] <= days))
        market = american if is_american else american.european
        for strike in (100 * np.exp(np.linspace(-2, 2, 100) * 0.25 * american.years**0.5)).round(2).tolist():
            for kind, sign in (("call", 1), ("put", -1)):
                value = market.valuation(sign, strike, 0.25 - 0.05 * np.log(strike / 100)).value
                rows.append([np.busday_offset(TODAY, days), kind, strike, max(value - 0.01, 0), value + 0.01])
    table = pd.DataFrame(rows, columns=["expiry", "type", "strike", "bid", "ask"])
    return table.round({"bid": 2, "ask": 2}).assign(date=TODAY, underlying=100)


def _files(folder: Path, is_american: bool, n_lines: int) -> list[str]:
    chain, paths = _chain(is_american), [folder / f"{name}-{n_lines}.csv" for name in ("book", "chain")]
    book = chain.sample(n_lines, random_state=0)[["type", "strike", "expiry"]]
    book.assign(quantity=-1, multiplier=100).to_csv(paths[0], index=False)
    chain.to_csv(paths[1], index=False)
    return ["advise", "--positions", str(paths[0]), "--chain", str(paths[1])]


def measure(folder: Path, release: Path) -> list[list[str]]:
    """Rows of a label and today's seconds. The ratios to the release are printed."""
    european = _files(folder, False, 10)
    american = [*_files(folder, True, 1000), "--exercise", "american", "--rate", str(RATE)]
    american += [f"--dividend={np.busday_offset(TODAY, day)}={amount}" for day, amount in DIVIDENDS]
    runs = [[command(tree, *european).seconds for tree in (ROOT, release)] for _ in range(RUNS)]
    warm = [snippet(tree, WARM.format(words=european, runs=RUNS))[0] for tree in (ROOT, release)]
    compared = {"10 European lines, start-up included": np.min(runs, axis=0), "the same, without start-up": warm}
    alone = {
        "1,000 American lines, start-up included": min(command(ROOT, *american).seconds for _ in range(RUNS)),
        "a `Snapshot` of 1,000,000 rows": snippet(ROOT, SNAPSHOT.format(path=european[-1], runs=RUNS))[0],
    }
    for label, (now, then) in compared.items():
        print(f"{label}: {now / then:.2f} of the release's time")
    today = {label: now for label, (now, _) in compared.items()} | alone
    return [[label, f"{now:.3g}"] for label, now in today.items()]
