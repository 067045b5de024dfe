"""The docs' tables of notes: against a grid under Black-Scholes, and against the rules in a fitted market."""

import warnings
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import agents
from benchmarks.note_optimum import NoteOptimum
from benchmarks.note_terms import NOTES
from benchmarks.pages import DOCS, publish, ratio_of, remembered
from benchmarks.problems import TEST_SEED
from benchmarks.studies import SEED_COLUMNS, SEEDS, gap, labelled
from benchmarks.timing import timed
from hedging_env import Settings, read_settings
from hedging_env.basics.digits import rounded, with_error
from hedging_env.paths.pricing import fair_price
from hedging_env.paths.sampling import full_batches
from hedging_lab import calibrate, evaluate

PAGE, N_PATHS = "notes.md", 100_000
INTERVALS = (1, 5, 20)
EXAMPLES = {name: DOCS.parent / "examples" / f"{name}.toml" for name in ("phoenix", "step-down")}
HESTON = ("vol", "kappa", "theta", "xi", "rho")
FROZEN, RULES = "the best rule of 2023", ("least-squares", "static")


def _against_the_grid(settings: Settings, algo: str, seed: int) -> dict[str, float]:
    model, seconds = timed(agents.train, settings, algo, seed=seed)
    grid, squares = NoteOptimum(settings), []
    for scenario in full_batches(settings.problem, N_PATHS, "test", TEST_SEED):
        squares.append([each.account(scenario).errors ** 2 for each in (model, grid)])
    own, least = np.hstack(squares)
    ratio, first = own.mean() / least.mean(), model.hedge(scenario.first(1))[0, 0, 0]
    error = np.std(own - ratio * least) / least.mean() / N_PATHS**0.5
    return {"ratio": ratio, "error": error, "least": least.mean(), "first": first, "seconds": seconds}


def _run(folder: Path, name: str, every: int, algo: str, seed: int) -> dict[str, float]:
    work = partial(_against_the_grid, NOTES[name].settings(every), algo, seed)
    return remembered(folder, f"note {name} {every} {algo} {seed}", work)


def note_values(arguments: Namespace) -> None:
    rows = []
    for name, note in NOTES.items():
        (price,) = {fair_price(note.settings(every).problem) for every in INTERVALS}
        grid, run = NoteOptimum(note.settings()), _run(arguments.out, name, 1, "dtsoc", 0)
        values = [f"{note.value:.2f}", f"{100 * grid.value:.2f}", f"{price.value:.2f} ± {price.error:.2f}"]
        deltas = [f"{note.delta:.2f}", f"{grid.delta:.3f}", f"{run['first']:.3f}"]
        rows.append([name, *values, *deltas, f"{gap(run['ratio'])} ± {run['error']:.1%}"])
    header = ["note", "reference value", "grid's", "ours", "reference delta", "grid's", "first hedge"]
    publish(PAGE, "values", [*header, "MSHE above the grid's"], rows)


def note_optimum(arguments: Namespace) -> None:
    rows = []
    for label, algo, intervals in (("DTSOC", "dtsoc", INTERVALS), ("RL-QH", "rl-qh", (5,))):
        cells = []
        for every in intervals:
            runs = [_run(arguments.out, "phoenix", every, algo, seed) for seed in SEEDS]
            error, seconds = (max(run[key] for run in runs) for key in ("error", "seconds"))
            gaps = (gap(run["ratio"]) for run in runs)
            cells.append([every, f"{runs[0]['least']:.2f}", *gaps, f"{error:.1%}", round(seconds)])
        rows += labelled(label, cells)
    header = ["learner", "days between trades", "least MSHE", *SEED_COLUMNS, "standard error", "seconds"]
    publish(PAGE, "optimum", header, rows)


def _in_fitted_markets(arguments: Namespace, name: str) -> dict[str, Any]:
    """Trained in the market of 2023. The other has the Heston parameters of 2011, with the same spot and rates."""
    fits = [
        calibrate(each, calendar="XNYS", product=EXAMPLES[name]) for each in (arguments.spx_2023, arguments.spx_2011)
    ]
    fits[0].save(market := arguments.out / f"{name}-market.toml")
    settings = read_settings(market, EXAMPLES[name])
    models = {f"DTSOC, seed {seed}": agents.train(settings, seed=seed) for seed in SEEDS}
    at_home = evaluate(models, settings, paths=N_PATHS, seed=TEST_SEED)
    other = settings.replace(**{key: fits[1].values[key] for key in HESTON})
    away = evaluate(models | {FROZEN: at_home.hedgers[at_home.best_classical]}, other, paths=N_PATHS, seed=TEST_SEED)
    return {"2023": at_home.to_json(), "2011": away.to_json()}


def _scores(result: dict[str, Any], others: tuple[str, ...]) -> list[list[str]]:
    best, rows = result["best_classical"], []
    for name in (*(f"DTSOC, seed {seed}" for seed in SEEDS), *dict.fromkeys((*others, best, "delta"))):
        scores = result["hedgers"][name]
        ratios = [
            "best rule" if name == best else ratio_of(scores, f"{prefix}to_best_classical")
            for prefix in ("", "downside_")
        ]
        mshe, downside = with_error(scores["mshe"], scores["mshe_se"]), rounded(scores["downside"], 3)
        rows.append([name, mshe, ratios[0], downside, ratios[1]])
    return rows


def _prices(result: dict[str, Any]) -> list[list[str]]:
    note, rows = result["note"], []
    for name in ("DTSOC, seed 0", result["best_classical"]):
        parts = (f"{part:.2f}%" for part in note["percent_of_notional"][name].values())
        rows.append([name, *parts, f"{note['fair_coupon'][name]['factor']:.0%}"])
    return rows


def notes_in_heston(arguments: Namespace) -> None:
    if not (arguments.spx_2011 and arguments.spx_2023):
        return
    with warnings.catch_warnings(action="ignore"):
        work = {name: partial(_in_fitted_markets, arguments, name) for name in EXAMPLES}
        results = {name: remembered(arguments.out, f"note {name} heston", each) for name, each in work.items()}
    header = ["note", "hedger", "MSHE", "over the best rule (95%)", "downside", "over the best rule (95%)"]
    for year, others in (("2023", RULES), ("2011", (FROZEN, *RULES))):
        rows = [row for name, each in results.items() for row in labelled(name, _scores(each[year], others))]
        publish(PAGE, f"market of {year}", header, rows)
    header = ["note", "hedged by", "model value", "cost of hedging", "charge for risk", "price to quote"]
    rows = [row for name, each in results.items() for row in labelled(name, _prices(each["2023"]))]
    publish(PAGE, "prices", [*header, "fair coupon, of the stated one"], rows)


def _repriced(terms: dict[str, Any]) -> dict[str, Any]:
    settings = NOTES["phoenix"].settings(5, note=terms, cost=0.001)
    result = evaluate({"model": agents.train(settings)}, paths=N_PATHS, seed=TEST_SEED, effort=0.1).to_json()["note"]
    return {"price": result["percent_of_notional"]["model"]["total"], "fair": result["fair_coupon"]["model"]["coupon"]}


def fair_coupon(arguments: Namespace) -> None:
    """Each round is trained and priced at the fair coupon of the round before."""
    terms, rows = NOTES["phoenix"].terms, []
    for number in (1, 2):
        found = remembered(arguments.out, f"note fair coupon {number}", partial(_repriced, terms))
        rows.append([number, f"{terms['coupon']:.3%}", f"{found['price']:.2f}%", f"{found['fair']:.3%}"])
        terms = terms | {"coupon": found["fair"]}
    publish(PAGE, "fair coupon", ["round", "coupon", "price to quote", "fair coupon"], rows)


PARTS = {part.__name__: part for part in (note_values, note_optimum, notes_in_heston, fair_coupon)}
