"""Score models and the classical hedgers on the same paths. A flag overrides the checkpoint's setting."""

import argparse
import hashlib
import shlex
from pathlib import Path
from typing import Any

from agents.interop.agent_hedger import AgentHedger
from agents.interop.files import is_sb3_file, unpickled_agent, unpickled_normalize
from agents.storage.learned import load
from hedging_env.basics.errors import InputError
from hedging_env.basics.files import write_text
from hedging_env.settings import RANGES, Settings
from hedging_env.settings.percentages import is_percentage
from hedging_lab.backtests.base import RealData
from hedging_lab.cli.flags import (
    TABLES,
    Parser,
    add_config,
    add_settings,
    add_threads,
    check_outputs,
    check_picture,
    chosen_values,
    warn,
)
from hedging_lab.cli.real_data import (
    add_data_flags,
    check_data_flags,
    data_files,
    has_prices,
    read_chain_files,
    read_price_files,
    read_prices_by_name,
)
from hedging_lab.cli.train import RECIPE_FIELDS, Run
from hedging_lab.evaluation.holdout import PATHS, Evaluation, evaluate
from hedging_lab.report.output import json_text, write_csv
from hedging_lab.report.summary import summary_page
from hedging_lab.scoring.desk_price import RISK_CHARGE
from hedging_lab.scoring.model_checks import TAKEN
from hedging_lab.scoring.models import about_model

EXAMPLES = """--model ckpt.zip --report report.html
--model ckpt.zip --market sabr
--model ckpt.zip --prices closes.csv --since 2014-01-01
--model ckpt.zip --chain quotes.csv --walk-forward
--cost 0.01"""

TRAINING_ONLY = (*RANGES, "hide_ranges")


def add_flags(parser: Parser) -> None:
    parser.add_argument("--model", nargs="+", action="extend", default=[], metavar="FILE", help="checkpoints to score")
    parser.add_argument(
        "--allow-pickle", action="store_true", help="open Stable-Baselines3's files, which can run code"
    )
    parser.add_argument("--normalize", metavar="FILE", help="the VecNormalize that such a model was trained behind")
    parser.add_argument(
        "--paths", type=int, metavar="N", help=f"simulated paths [{PATHS}; fewer with several underlyings]"
    )
    parser.add_argument("--seed", dest="path_seed", type=int, default=1, metavar="N", help="of the test paths [1]")
    add_config(parser, "training keys are passed over")
    parser.add_argument("--risk-charge", type=float, metavar="X", help=f"in standard deviations [{RISK_CHARGE}]")
    parser.add_argument("--effort", type=float, default=1.0, metavar="X", help="a factor on the rules' tuning [1]")
    add_threads(parser)
    parser.add_argument("--no-optimum", action="store_true", help="skip the exact optimum")
    parser.add_argument("--all-hedgers", action="store_true", help="show every classical hedger, not only the best")
    parser.add_argument("--json", metavar="FILE", help="write the figures as JSON")
    parser.add_argument(
        "--plot", nargs="?", const="errors.png", metavar="FILE", help="write the histogram [errors.png]"
    )
    parser.add_argument("--report", metavar="FILE.html", help="write the validation report")
    add_settings(parser, "--premium fair restores the risk-neutral price.", skip=TRAINING_ONLY)
    group = add_data_flags(parser, "to backtest on")
    group.add_argument("--walk-forward", action="store_true", help="refit models and rules each year on the past alone")
    group.add_argument("--trades", metavar="FILE.csv", help="write the ledger")
    parser.keep_help_short(
        "--model --report --all-hedgers --json --paths --config --prices --chain --since --until", EXAMPLES
    )


def _names(paths: list[str]) -> dict[str, str]:
    """File stems, numbered where they would clash."""
    named: dict[str, str] = {}
    for path in paths:
        stem = name = Path(path).stem
        for number in range(2, len(paths) + 3):
            if name not in named and name not in TAKEN:
                break
            name = f"{stem} ({number})"
        named[name] = path
    return named


def _overrides(arguments: argparse.Namespace, model: Settings | None = None) -> dict[str, Any]:
    values = chosen_values(arguments, [*Settings.model_fields, *RECIPE_FIELDS, *Run.model_fields], model)
    values = {
        name: value for name, value in values.items() if name in Settings.model_fields and name not in TRAINING_ONLY
    }
    if arguments.prices is not None and str(values.get("market")) == "history":  # a backtest is on the history
        del values["market"]
    if values.get("premium") == "fair":
        values["premium"] = None
    if values.get("premium") == "learn":  # a training file's; the checkpoint holds what was learned
        del values["premium"]
    for name in values.keys() - {*TABLES, "features"}:  # each alone now; together once the model is open
        if not is_percentage(name, values[name]):
            Settings.check_field(name, values[name])
    return values


def _settings(first: Settings | None, overrides: dict[str, Any]) -> Settings:
    if first is None:
        return Settings(**overrides)
    implied: dict[str, Any] = {"features": ()}  # each model brings its own
    if str(overrides.get("market", "history")) not in ("history", "surface"):
        implied |= {"history": None, "resample": "blocks"}
    return first.without_ranges().replace(**implied | overrides)


def _joint_backtest(arguments: argparse.Namespace, settings: Settings) -> RealData:
    from hedging_lab.backtests.prices import Backtest

    for flag in (flag for flag in ("chain", "implied_vol") if getattr(arguments, flag)):
        settings.problem.refuse_underlyings(f"--{flag.replace('_', '-')}", "backtest on --prices NAME=FILE alone")
    prices = read_prices_by_name(arguments, settings.underlyings)
    return Backtest(prices, arguments.since, arguments.until, arguments.vol_source or "fixed")


def _backtest(arguments: argparse.Namespace, settings: Settings, has_rate: bool) -> RealData | None:
    if settings.underlyings is not None and (arguments.chain or has_prices(arguments)):
        return _joint_backtest(arguments, settings)
    prices, implied = read_price_files(arguments)
    if arguments.chain:
        from hedging_lab.backtests.chains.contracts import ChainBacktest

        return ChainBacktest(read_chain_files(arguments), arguments.since, arguments.until, prices, not has_rate)
    if prices is None:
        return None
    from hedging_lab.backtests.prices import Backtest

    trained_with = settings.history.vol_source if settings.history else "fixed"
    source = arguments.vol_source or ("implied" if implied is not None else trained_with)
    if source == "implied" and implied is None:
        raise InputError("implied volatility needs --implied-vol FILE; or choose --vol-source fixed or trailing")
    return Backtest(prices, arguments.since, arguments.until, source, implied)


def _show(evaluation: Evaluation, all_hedgers: bool) -> None:
    print(summary_page(evaluation, all_hedgers, "--all-hedgers shows")._replace(warnings=()).text(), flush=True)
    for warning in evaluation.warnings:
        warn(warning)


def _models(arguments: argparse.Namespace, overrides: dict[str, Any]) -> tuple[dict[str, Any], Settings]:
    """A file of Stable-Baselines3 holds no settings, so its agent acts in the problem that the others give."""
    paths = _names(arguments.model)
    theirs = {name: path for name, path in paths.items() if is_sb3_file(path)}
    if theirs and not arguments.allow_pickle:
        raise InputError(
            f"{next(iter(theirs.values()))} is a file of Stable-Baselines3, whose pickles can run any code; if you "
            "trust it, add --allow-pickle, and the flags of the problem that it was trained on"
        )
    if arguments.normalize and len(theirs) != 1:
        raise InputError(f"--normalize is for one file of Stable-Baselines3, and --model has {len(theirs)}")
    models: dict[str, Any] = {name: load(path) for name, path in paths.items() if name not in theirs}
    first = next((model.settings for model in models.values()), None)
    if first is not None and first.underlyings is not None:
        overrides = _overrides(arguments, first)
    settings = _settings(first, overrides)
    normalize = unpickled_normalize(arguments.normalize) if arguments.normalize else None
    for name, path in theirs.items():
        with about_model(name):
            models[name] = AgentHedger(unpickled_agent(path), settings, normalize)
    return {name: models[name] for name in paths}, settings


def _evaluation(arguments: argparse.Namespace, overrides: dict[str, Any]) -> Evaluation:
    models, settings = _models(arguments, overrides)
    backtest = _backtest(arguments, settings, "rate" in overrides)
    shared = {"effort": arguments.effort, "threads": arguments.threads}
    if backtest is not None and arguments.walk_forward:
        from hedging_lab.evaluation.walk_forward import walk_forward

        evaluation = walk_forward(models, backtest, settings, progress=True, **shared)
    else:
        options = {"paths": arguments.paths, "seed": arguments.path_seed, "optimum": not arguments.no_optimum}
        options |= {"risk_charge": arguments.risk_charge, **shared}
        evaluation = evaluate(models, settings, backtest=backtest, **options)
    evaluation.warnings += [each for each in settings.ignored(overrides) if each not in evaluation.warnings]
    if backtest is not None and arguments.paths not in (None, PATHS):
        evaluation.warnings.append("--paths has no effect on a backtest, which scores every window")
    if arguments.walk_forward and arguments.risk_charge is not None:
        evaluation.warnings.append("--risk-charge has no effect on a backtest, which has no one price")
    return evaluation


def _sha256(path: str) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def run(arguments: argparse.Namespace) -> None:
    overrides = _overrides(arguments)
    inputs = [*arguments.model, arguments.normalize, *data_files(arguments)]
    check_data_flags(arguments)
    check_outputs([arguments.json, arguments.plot, arguments.report, arguments.trades], inputs)
    check_picture(arguments.plot)
    evaluation = _evaluation(arguments, overrides)
    _show(evaluation, arguments.all_hedgers)
    result = evaluation.to_json()
    result["command"] = shlex.join(["quadhedge", *arguments.words])
    result["sha256"] = {path: _sha256(path) for path in inputs if path and Path(path).is_file()}
    if arguments.trades:
        write_csv(arguments.trades, evaluation.trades())
    if arguments.plot:
        from hedging_lab.report.plots import save

        save(evaluation.plot(), arguments.plot)
    if arguments.report:
        from hedging_lab.report.page import write_report

        result["report"] = write_report(
            evaluation, arguments.report, command=result["command"], hashes=result["sha256"]
        )
    if arguments.json:
        write_text(arguments.json, json_text(result))
    for path in filter(None, (arguments.trades, arguments.plot, arguments.report, arguments.json)):
        print(f"wrote {path}")
