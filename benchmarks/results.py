"""`make results`: run the built-in studies and the S&P 500 backtest, and rewrite their tables in the docs.

Finished cells in results/ are reused, so only the first run is long.
"""

import datetime as dt
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from arch.data import sp500, vix

import agents
from benchmarks.pages import DOCS, publish
from hedging_env import Settings, history_of
from hedging_env.files import write_text
from hedging_lab import cli, evaluate
from hedging_lab.backtest import Backtest
from hedging_lab.report import findings, plots

PAGE = "results.md"
KEPT = ["experiment", "case", "hedger", "seed", "premium", "mshe", "mshe_se", "mean", "std", "cvar95", "objective"]
KEPT += ["objective_se", "ratio", "ratio_low", "ratio_high", "to_best_classical", "to_optimum"]

# Cao, Chen, Hull and Poulos (2020), Exhibits 3, 4, 6 and 7: mean / sd of the error in % of the premium, for
# BS delta, BS agent, SABR Bartlett, SABR delta at the implied volatility, and SABR agent.
CAO = {
    "1 month, 5 days": "69/50 60/54 69/51 69/50 56/57",
    "1 month, 3 days": "78/42 62/48 78/44 78/43 61/51",
    "1 month, 2 days": "88/39 73/41 88/41 88/40 62/52",
    "1 month, daily": "108/38 74/42 108/39 108/38 71/45",
    "3 months, 5 days": "55/31 44/38 55/36 55/35 42/43",
    "3 months, 3 days": "63/28 46/32 64/33 64/32 48/39",
    "3 months, 2 days": "72/27 50/29 72/33 72/31 54/34",
    "3 months, daily": "91/29 53/28 91/35 91/33 46/38",
}


def study(root: Path, name: str) -> pd.DataFrame:
    if cli.main(["study", name, "--out", str(root / name)]):
        raise SystemExit(f"the study {name} did not finish")
    table = pd.read_csv(root / name / "results.csv", dtype={"seed": "Int64"})
    write_text(DOCS / "tables" / f"{name}.csv", table.reindex(columns=KEPT).to_csv(index=False, float_format="%.5g"))
    return table


def cases(table: pd.DataFrame, *experiments: str) -> list[tuple[str, pd.DataFrame]]:
    chosen = table[table["experiment"].isin(experiments)] if experiments else table
    return [
        (rows["case"].iloc[0], rows.set_index("hedger"))
        for _, rows in chosen.groupby(["experiment", "case"], sort=False)
    ]


def each_seed(rows: pd.DataFrame, hedger: str, column: str, form: str, less: float = 0.0) -> str:
    return ", ".join(format(value - less, form) for value in rows.loc[[hedger], column]) if hedger in rows.index else ""


def with_error(rows: pd.DataFrame, hedger: str, column: str = "mshe") -> str:
    row = rows.loc[[hedger]].iloc[0]
    return f"{row[column]:#.4g} ± {row[column + '_se']:#.2g}"


def gaps(label: str, rows: pd.DataFrame) -> list[str]:
    """Percent above the optimum, or where there is none, above Bartlett."""
    yardstick, column = ("optimum", "to_optimum") if "optimum" in rows.index else ("bartlett", "ratio")
    hedgers = ("dtsoc", "rl-qh", "delta", "leland", "whalley-wilmott")
    return [
        label,
        f"{yardstick} {with_error(rows, yardstick)}",
        *(each_seed(rows, h, column, "+z.1%", 1) for h in hedgers),
    ]


GAP_HEADER = ["problem", "yardstick and its MSHE", "DTSOC", "RL-QH", "delta", "Leland", "Whalley-Wilmott"]


def publish_paper(root: Path) -> None:
    publish(PAGE, "accuracy", GAP_HEADER, [gaps(*case) for case in cases(study(root, "accuracy"))])
    paper = study(root, "paper")
    repeats = ("days=30", "vol=0.2", "cost=0.001", "cost=0.01")  # in the table above
    sweeps = [case for case in cases(paper, "maturity", "volatility", "cost", "robustness") if case[0] not in repeats]
    publish(
        PAGE,
        "sweeps",
        GAP_HEADER,
        [gaps(label.replace("robustness", "trained on BS, tested on SABR"), rows) for label, rows in sweeps],
    )
    rows = [
        [
            label,
            name,
            with_error(case, name),
            *(f"{case.loc[[name], column].iloc[0]:z.3f}" for column in ("mean", "std", "cvar95")),
        ]
        for label, case in cases(paper, "zero cost", "default cost", "SABR", "robustness")
        for name in (case["baseline"].iloc[0], "dtsoc (paper)", "dtsoc (paper, long)", "rl-qh (paper)")
        if name in case.index
    ]
    publish(PAGE, "presets", ["experiment", "hedger", "MSHE", "mean", "std", "CVaR 95"], rows)
    for name in ("zero-cost", "default-cost", "maturity", "volatility", "cost", "sabr", "robustness"):
        shutil.copy(root / "paper" / "figures" / f"{name}.png", DOCS / "images" / f"paper-{name}.png")
    ((_, steps),) = cases(study(root, "ablation"))
    rows = [
        [name, with_error(steps, name), *(f"{row[c]:z.3f}" for c in ("mean", "std", "cvar95"))]
        for name, row in steps[steps["seed"].notna()].iterrows()
    ]
    publish(PAGE, "ablation", ["step", "MSHE", "mean", "std", "CVaR 95"], rows)


def publish_questions(root: Path) -> None:
    table, rows = study(root, "open-questions"), []
    for label, case in cases(table):
        baseline, question = case["baseline"].iloc[0], case["experiment"].iloc[0]
        names = [*case.index[case["seed"].notna()], *(name for name in ("leland", "optimum") if "Leland" in question)]
        names += ["delta-vega", "bartlett"] if baseline == "delta-gamma" else []
        ratios = "; ".join(f"{name} {case.loc[name, 'ratio']:.3f}" for name in names)
        rows.append([question, "" if label == question else label, f"{baseline} {with_error(case, baseline)}", ratios])
    publish(PAGE, "questions", ["question", "case", "baseline and its MSHE", "ratios to it"], rows)


def publish_products(root: Path) -> None:
    table, rows = study(root, "products"), []
    ends = ["to_best_classical" + end for end in ("", "_low", "_high")]
    for label, case in cases(table, "payoffs", "markets"):
        best = case["best_classical"].iloc[0]
        ratios = ["{:.3f} ({:.3f} to {:.3f})".format(*case.loc[name, ends]) for name in ("dtsoc", "rl-qh")]
        rows.append([label, f"{best} {with_error(case, best)}", *ratios])
    publish(PAGE, "products", ["product", "best classical hedger and its MSHE", "DTSOC", "RL-QH"], rows)
    crossed = table[(table["experiment"] == "payoffs in other markets") & (table["hedger"] == "dtsoc")]
    grid = [
        [payoff, *("{:.3f} ({:.3f} to {:.3f})".format(*ratio) for ratio in each[ends].to_numpy())]
        for payoff, each in crossed.groupby(crossed["case"].str.partition(",")[0], sort=False)
    ]
    publish(PAGE, "crossed", ["DTSOC", *crossed["market"].unique()], grid)
    names = ["quadratic", "mean-std", "downside", "cvar", "entropic"]
    rows = [
        [
            name,
            *(f"{'**' * (model == name)}{case.loc[model, 'objective']:.4f}{'**' * (model == name)}" for model in names),
            f"{case.loc[name, 'objective_se']:.4f}",
        ]
        for name, (_, case) in zip(names, cases(table, "objectives"), strict=True)
    ]
    publish(PAGE, "objectives", ["scored on \\ trained for", *names, "s.e."], rows)
    rows = [
        [
            label,
            with_error(case, "optimum"),
            "{:+.1%} ({:+.1%} to {:+.1%})".format(
                *case.loc["dtsoc", ["to_optimum", "to_optimum_low", "to_optimum_high"]] - 1
            ),
        ]
        for label, case in cases(table, "one model", "one model, far corners")
    ]
    publish(PAGE, "ranges", ["problem", "optimum's MSHE", "one model above it"], rows)


def publish_cao(root: Path) -> None:
    table, rows, gains, misses = study(root, "cao"), [], [], []
    for market in ("bs", "sabr"):
        found = dict(cases(table[table["market"] == market]))
        for label, text in CAO.items():
            published = np.array([cell.split("/") for cell in text.split()], dtype=float)
            ours = 100 * found[label][["mean", "std"]] / found[label]["premium"].iloc[0]
            baselines = {"delta": 0} if market == "bs" else {"bartlett": 2, "delta": 3}
            misses.append(max(np.abs(ours.loc[name] - published[i]).max() for name, i in baselines.items()))
            agent, total = published[1 if market == "bs" else 4], ours["mean"] + 1.5 * ours["std"]
            theirs = agent[0] + 1.5 * agent[1]
            gains.append(1 - total["dtsoc"] / theirs)
            cells = [
                "{:.1f} ({:.0f}/{:.0f})".format(total[n], *ours.loc[n]) if n in total else ""
                for n in ("dtsoc", "rl-qh")
            ]
            rows.append(
                [
                    f"{market}, {label}",
                    f"{misses[-1]:.1f}",
                    "{:.1f} ({:.0f}/{:.0f})".format(theirs, *agent),
                    cells[0],
                    f"{gains[-1]:.1%}",
                    cells[1],
                ]
            )
    rows.append(["mean", "", "", "", f"**{np.mean(gains):.1%}**", ""])
    publish(PAGE, "cao", ["cell", "largest baseline difference", "their agent", "DTSOC", "lower by", "RL-QH"], rows)


def publish_backtest() -> None:
    prices, implied, rows = sp500.load()["Adj Close"], vix.load()["vix"].dropna(), []
    for cost in (0.001, 0.005):
        settings = Settings(cost=cost, history=history_of(prices[:"2013"], "trailing"))
        models = {f"DTSOC, seed {seed}": agents.train(settings, seed=seed) for seed in range(3)}
        for source, series in (("trailing", None), ("implied", implied)):
            result = evaluate(models, backtest=Backtest(prices, dt.date(2014, 1, 1), None, source, series))
            for name, s in result.scores.items():
                ratio = "{:.2f} ({:.2f} to {:.2f})".format(
                    *(s["to_best_classical" + end] for end in ("", "_low", "_high"))
                )
                label = f"{cost}, {'VIX' if source == 'implied' else source}" if name == result.models[0] else ""
                figures = (f"{s[key]:z.2f}" for key in ("mean", "cvar95", "cost"))
                rows.append(
                    [
                        label,
                        name,
                        f"{s['mshe']:.3f} ± {s['mshe_se']:.3f}",
                        "best classical" if name == result.best_classical else ratio,
                        *figures,
                    ]
                )
    header = ["cost, volatility", "hedger", "MSHE", "ratio to the best classical", "mean", "CVaR 95", "cost paid"]
    publish("real-prices.md", "backtest", header, rows)


def publish_picture() -> None:
    """The README's picture: a figure of the report, at a cost where the band is wide enough to see."""
    result = evaluate({"DTSOC": agents.train(Settings(cost=0.005))}, paths=20_000)
    view = findings.gather(result)["subjects"]["DTSOC"]["policy"][1]
    figure = plots.policy("DTSOC", view, result.models)
    figure.set_size_inches(6.4, 3.6)
    plots.save(figure, DOCS / "images" / "policy.png", dpi=110)


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results")
    for publish_from in (publish_paper, publish_questions, publish_products, publish_cao):
        publish_from(folder)
    publish_backtest()
    publish_picture()
