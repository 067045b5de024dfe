"""Train a hedger, keep the one that does best on validation paths, and save it."""

import argparse
import itertools
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import Field

from agents.recipes import DTSOCRecipe, RLQHRecipe, algorithm_name, make_recipe
from hedging_env.errors import InputError
from hedging_env.files import atomic_path
from hedging_env.settings import Settings
from hedging_env.terms import Checked
from hedging_lab.cli.flags import Parser, add_fields, add_price_flags, check_outputs, chosen_values, read_price_files
from hedging_lab.cli.progress import TrainingDisplay, baseline_label

if TYPE_CHECKING:
    from agents.learned import LearnedHedger

RECIPE_FIELDS = {*DTSOCRecipe.model_fields, *RLQHRecipe.model_fields}


class Run(Checked):
    algo: str = "dtsoc"
    """dtsoc (or deep-qh), or rl-qh."""
    preset: str = "default"
    """default, or paper for the paper's algorithm and hyperparameters."""
    seed: int = Field(default=0, ge=0, lt=2**32)
    """Seeds the weights and the training and validation paths."""
    device: str = "cpu"
    """A torch device."""


def add_flags(parser: Parser) -> None:
    parser.add_argument("--out", metavar="FILE", help="the checkpoint to write [ckpt.zip]")
    parser.add_argument("--config", metavar="FILE", help="a TOML file of settings; flags override it")
    parser.add_argument("--resume", nargs="?", const="", metavar="FILE", help="train on from a checkpoint [--out]")
    parser.add_argument("--tensorboard", nargs="?", const="runs", metavar="DIR", help="log the learning curve [runs]")
    add_fields(parser, "run", Run)
    add_fields(parser, "problem (--premium learn optimises the premium)", Settings)
    add_fields(parser, "recipe (the preset sets the defaults)", DTSOCRecipe, RLQHRecipe)
    add_price_flags(parser, "for --market history")


def _settings(arguments: argparse.Namespace, values: dict[str, Any]) -> Settings:
    problem = {name: value for name, value in values.items() if name in Settings.model_fields}
    if arguments.prices is not None and str(problem.get("market", "history")) != "history":
        raise InputError("--prices trains on the file's history, so --market must be history or left out")
    prices, implied = read_price_files(arguments)
    if prices is not None:
        from hedging_env.price_files import history_of

        days = prices.index.date
        chosen = prices[(days >= (arguments.since or days[0])) & (days <= (arguments.until or days[-1]))]
        year = Settings(days_per_year=problem.get("days_per_year", 252)).days_per_year
        history = problem["history"] = history_of(chosen, arguments.vol_source, implied, year)
        print(f"resampling {len(history.log_returns):,} returns from {history.first} to {history.last}")
    return Settings(**problem)


def _check_unchanged(previous: "LearnedHedger", arguments: argparse.Namespace, values: dict[str, Any]) -> None:
    """A resumed run may repeat its flags, but only the budget and the device can change."""
    manifest, asked = (
        previous.manifest,
        {name: value for name, value in values.items() if name in Settings.model_fields},
    )
    if arguments.prices is not None:
        asked["history"] = _settings(arguments, values).history
    settings = previous.settings.replace(**asked)
    changed = [
        name for name in asked if name != "features" and getattr(settings, name) != getattr(previous.settings, name)
    ]
    changed += ["features"] * (not set(settings.features) <= set(previous.settings.features))
    run = Run(
        **{
            name: values.get(name, getattr(manifest, name) or Run.model_fields[name].default)
            for name in ("algo", "preset", "seed")
        }
    )
    changed += [name for name in ("preset", "seed") if name in values and getattr(run, name) != getattr(manifest, name)]
    changed += ["algo"] * (algorithm_name(run.algo) != manifest.algo)
    if not changed and manifest.recipe:
        given = {name: values[name] for name in values.keys() & RECIPE_FIELDS - {"updates"}}
        recipe = make_recipe(manifest.algo, run.preset, settings, manifest.recipe | given).model_dump(mode="json")
        changed = [name for name in given if recipe[name] != manifest.recipe[name]]
    if changed:
        raise InputError(
            f"--resume goes on with the checkpoint's own {changed[0]}; leave that flag out, or train afresh"
        )


def _save(hedger: "LearnedHedger", out: Path) -> None:
    """An existing file gets a second name first, so that at no moment is either file missing."""
    if out.exists():
        aside = next(p for n in itertools.count(1) if not (p := out.with_name(f"{out.stem}.{n}{out.suffix}")).exists())
        with atomic_path(aside) as scratch:
            shutil.copy2(out, scratch)
        print(f"moved the existing {out} aside to {aside}")
    hedger.save(out)
    manifest = hedger.manifest
    best = min(reversed(manifest.curve), key=lambda point: point.objective)
    print(
        f"saved {out}: validation MSHE {best.mshe:.4f} "
        f"({baseline_label(hedger.settings)} {manifest.baseline_mshe:.4f}) "
        f"at update {best.update:,} of {manifest.updates:,}, {manifest.curve[-1].seconds:.0f} s"
    )
    if manifest.recipe.get("learn_premium"):
        print(f"learned premium {manifest.premium:.4f}")


def run(arguments: argparse.Namespace) -> int:
    values = chosen_values(arguments, [*Run.model_fields, *Settings.model_fields, *RECIPE_FIELDS])
    if values.get("premium") == "learn":
        del values["premium"]
        values["learn_premium"] = True
    options = Run(**{name: value for name, value in values.items() if name in Run.model_fields})
    changes = {name: value for name, value in values.items() if name in RECIPE_FIELDS}
    out = Path(arguments.out or arguments.resume or "ckpt.zip")
    check_outputs([str(out)], [arguments.config, arguments.prices, arguments.implied_vol])
    if arguments.resume is None:
        settings = _settings(arguments, values)
        make_recipe(options.algo, options.preset, settings, changes)

    import agents
    from agents.training import Interrupted

    if arguments.resume is not None:
        own = {"market": values["market"]} if not isinstance(values.get("market", ""), str) else {}
        previous = agents.load(arguments.resume or out, **own)
        _check_unchanged(previous, arguments, {name: value for name, value in values.items() if name not in own})
        settings = previous.settings
    try:
        with TrainingDisplay(baseline_label(settings), arguments.tensorboard) as display:
            shared: dict[str, Any] = {"device": options.device, "progress": display}
            if arguments.resume is None:
                hedger = agents.train(
                    settings, options.algo, preset=options.preset, seed=options.seed, **shared, **changes
                )
            else:
                hedger = agents.resume(previous, changes.get("updates"), **shared)
    except Interrupted as stop:
        _save(stop.hedger, out)
        print(f"interrupted; go on with --resume {out}", file=sys.stderr)
        return 130
    except agents.DivergedError as error:
        print(f"error: training diverged: {error}; nothing was saved; lower --learning-rate", file=sys.stderr)
        return 1
    _save(hedger, out)
    return 0
