"""Train a hedger, keep the one that does best on validation paths, and save it."""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import Field

from agents.learning.recipes import DTSOCRecipe, Recipe, RLQHRecipe, algorithm_name, default_recipes, make_recipe
from agents.rules.baselines import baseline
from agents.storage.learned import LearnedHedger, load
from hedging_env.basics.checked import Checked
from hedging_env.basics.digits import figure
from hedging_env.basics.display import Page
from hedging_env.basics.errors import InputError
from hedging_env.basics.parallel import checked_threads
from hedging_env.settings import RANGES, Settings
from hedging_env.settings.plausibility import about_the_contract
from hedging_lab.cli.flags import (
    Parser,
    add_config,
    add_fields,
    add_settings,
    add_threads,
    check_outputs,
    chosen_values,
    keep_aside,
)
from hedging_lab.cli.real_data import (
    add_data_flags,
    check_data_flags,
    data_files,
    has_prices,
    read_chain_files,
    read_price_files,
)

RECIPE_FIELDS = {*DTSOCRecipe.model_fields, *RLQHRecipe.model_fields}

EXAMPLES = """
--algo rl-qh --market heston --cost 0.005
--config market.toml --config examples/phoenix.toml --out note.zip
--prices closes.csv --until 2013-12-31 --vol-source trailing
--chain quotes.csv --days 21 --until 2019-12-31"""


class Run(Checked):
    algo: str = "dtsoc"
    """dtsoc (or deep-qh), or rl-qh."""
    preset: str = "default"
    """default; paper for the paper's algorithms; paper-literal for its exact values too, which do not learn."""
    seed: int = Field(default=0, ge=0, lt=2**32)
    """Seeds the weights and the paths."""
    device: str = "cpu"
    """A torch device."""


def add_flags(parser: Parser) -> None:
    parser.add_argument("--out", metavar="FILE", help="the checkpoint to write [ckpt.zip]")
    add_config(parser, "flags override them")
    parser.add_argument("--resume", nargs="?", const="", metavar="FILE", help="train on from a checkpoint [--out]")
    parser.add_argument("--tensorboard", nargs="?", const="runs", metavar="DIR", help="log the learning curve [runs]")
    add_threads(parser)
    add_fields(parser, "run", Run)
    add_settings(parser, "--premium learn optimises the premium.")
    recipes, title = default_recipes(), "both learners (the defaults are for the default preset and problem)"
    add_fields(parser, title, Recipe, cases=recipes)
    add_fields(parser, "learner dtsoc", DTSOCRecipe, Recipe.model_fields, recipes)
    add_fields(parser, "learner rl-qh", RLQHRecipe, Recipe.model_fields, recipes)
    add_data_flags(parser, "to train on", by_name=False)
    main = "--algo --market --payoff --days --cost --config --prices --chain --seed --threads --resume --out"
    parser.keep_help_short(main, EXAMPLES)


def _settings(arguments: argparse.Namespace, values: dict[str, Any]) -> tuple[Settings, list[str]]:
    """The settings, and warnings about the prices that they hold."""
    problem = {name: value for name, value in values.items() if name in Settings.model_fields}
    if has_prices(arguments) and (problem.get("underlyings") or arguments.prices is None):
        raise InputError(
            "train --prices resamples one history, and cannot go with underlyings; fit them with "
            "calibrate --prices NAME=FILE --market bs, and train on that file with --config"
        )
    if arguments.prices is not None and str(problem.get("market", "history")) != "history":
        raise InputError("--prices trains on the file's history, so --market must be history or left out")
    prices, implied = read_price_files(arguments)
    messages = []
    if prices is not None:
        from hedging_env.data.price_files import history_of
        from hedging_env.data.price_files.reader import concerns

        days = prices.index.date
        chosen = prices[(days >= (arguments.since or days[0])) & (days <= (arguments.until or days[-1]))]
        year = Settings(days_per_year=problem.get("days_per_year", 252)).days_per_year
        history = problem["history"] = history_of(chosen, arguments.vol_source, implied, year)
        print(f"resampling {len(history.log_returns):,} returns from {history.first} to {history.last}")
        messages = [f"its training prices: {each}" for each in concerns(chosen)]
    return Settings(**problem), messages


def _check_unchanged(previous: LearnedHedger, arguments: argparse.Namespace, values: dict[str, Any]) -> None:
    """A resumed run may repeat its flags, but only the budget and the device can change."""
    manifest = previous.manifest
    asked = {name: value for name, value in values.items() if name in Settings.model_fields}
    if manifest.format_version == 1 and values.get("preset") == "paper":
        values = values | {"preset": "paper-literal"}
    if has_prices(arguments):
        asked["history"] = _settings(arguments, values)[0].history
    settings = previous.settings.replace(**asked)
    changed = [
        name for name in asked if name != "features" and getattr(settings, name) != getattr(previous.settings, name)
    ]
    changed += ["features"] * (not set(settings.features) <= set(previous.settings.features))
    saved = {"algo": manifest.algo, "preset": manifest.preset or "default", "seed": manifest.seed or 0}
    run = Run(**{name: values.get(name, value) for name, value in saved.items()})
    changed += [name for name in ("preset", "seed") if name in values and getattr(run, name) != getattr(manifest, name)]
    changed += ["algo"] * (algorithm_name(run.algo) != manifest.algo)
    if not changed and manifest.recipe:
        given = {name: values[name] for name in values.keys() & RECIPE_FIELDS - {"updates"}}
        recipe = make_recipe(manifest.algo, run.preset, settings.problem, manifest.recipe | given).model_dump(
            mode="json"
        )
        changed = [name for name in given if recipe[name] != manifest.recipe.get(name)]
    if changed:
        raise InputError(
            f"--resume goes on with the checkpoint's own {changed[0]}; leave that flag out, or train afresh"
        )


def _save(hedger: LearnedHedger, out: Path) -> None:
    keep_aside(out)
    hedger.save(out)
    manifest = hedger.manifest
    best, against = manifest.kept, ""
    if best is not None and hedger.fitted_rule is None:
        name, mshe = baseline(hedger.settings)[0], figure(manifest.baseline_mshe or 0.0)
        against = (
            f": validation MSHE {figure(best.mshe)} ({name} {mshe}) "
            f"at update {best.update:,} of {manifest.updates:,}, {manifest.curve[-1].seconds:.0f} s"
        )
    contract = [] if hedger.problem.book.note else about_the_contract(hedger.problem)
    print(f"saved {out}{against}", *contract, *manifest.notes, sep="\n")
    if manifest.recipe.get("learn_premium"):
        print(f"learned premium {figure(manifest.premium or 0.0)}")


Training = Callable[..., LearnedHedger]
"""It trains when it is given `device`, `progress`, `tensorboard` and `threads`."""


def _afresh(arguments: argparse.Namespace, values: dict[str, Any], options: Run, changes: dict[str, Any]) -> Training:
    settings, messages = _settings(arguments, values)
    make_recipe(options.algo, options.preset, problem := settings.problem, changes)
    if schedule := problem.schedule():  # before the wait, so that a slip shows at once
        print(Page([*about_the_contract(problem), *schedule]).text(), flush=True)
    from agents.learning.loop import train

    def trained(**shared: Any) -> LearnedHedger:
        hedger = train(settings, options.algo, preset=options.preset, seed=options.seed, **shared, **changes)
        return hedger.with_record(warnings=(*hedger.manifest.warnings, *messages))

    return trained


def _on_chain(arguments: argparse.Namespace, values: dict[str, Any], options: Run, changes: dict[str, Any]) -> Training:
    if (algorithm_name(options.algo), options.preset) != ("dtsoc", "default") or arguments.resume is not None:
        raise InputError("--chain trains DTSOC afresh by its own recipe; leave out --algo, --preset and --resume")
    from hedging_lab.backtests.chains.contracts import sells_the_chain

    if values.get("underlyings") is not None:
        raise InputError("train --chain cannot go with underlyings; fit each with calibrate --chain FILE --name NAME")
    for name in values.keys() & {"market", "vol", "drift", "premium", *RANGES}:
        raise InputError(f"--chain fits the market and the premiums to the file; leave out {name}")
    settings = Settings(**{name: value for name, value in values.items() if name in Settings.model_fields})
    if "strike" in values and sells_the_chain(settings):
        raise InputError("with the default payoff, --chain sells the file's own strikes; leave out strike")
    make_recipe("dtsoc", "default", settings.problem, changes)
    chain, dates = read_chain_files(arguments), {"since": arguments.since, "until": arguments.until}
    from hedging_lab.backtests.chains.training import train_on_chain

    data = dates | {"prices": read_price_files(arguments)[0], "implied_carry": "rate" not in values}
    return partial(train_on_chain, chain, settings, seed=options.seed, **data, **changes)


def _resumed(arguments: argparse.Namespace, values: dict[str, Any], out: Path) -> Training:
    own = {"market": values["market"]} if not isinstance(values.get("market", ""), str) else {}
    previous = load(arguments.resume or out, **own)
    _check_unchanged(previous, arguments, {name: value for name, value in values.items() if name not in own})
    from agents.learning.loop import resume

    return partial(resume, previous, values.get("updates"))


def run(arguments: argparse.Namespace) -> int:
    values = chosen_values(arguments, [*Run.model_fields, *Settings.model_fields, *RECIPE_FIELDS])
    if values.get("premium") == "learn":
        del values["premium"]
        values["learn_premium"] = True
    options = Run(**{name: value for name, value in values.items() if name in Run.model_fields})
    changes = {name: value for name, value in values.items() if name in RECIPE_FIELDS}
    out, threads = Path(arguments.out or arguments.resume or "ckpt.zip"), checked_threads(arguments.threads)
    check_data_flags(arguments)
    check_outputs([str(out)], data_files(arguments))
    if arguments.chain:
        train = _on_chain(arguments, values, options, changes)
    elif arguments.resume is None:
        train = _afresh(arguments, values, options, changes)
    else:
        train = _resumed(arguments, values, out)

    from agents.learning.learner import DivergedError
    from agents.learning.loop import Interrupted

    try:
        hedger = train(device=options.device, progress=True, tensorboard=arguments.tensorboard, threads=threads)
    except Interrupted as stop:
        if arguments.chain:  # nothing has been tested on held-out years yet
            raise
        _save(stop.hedger, out)
        print(f"interrupted; go on with --resume {out}", file=sys.stderr)
        return 130
    except DivergedError as error:
        print(f"error: training diverged: {error}; nothing was saved; lower --learning-rate", file=sys.stderr)
        return 1
    _save(hedger, out)
    return 0
