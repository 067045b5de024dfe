"""How each learner trains. Every field is also a flag of `train` and a key of its --config file."""

import math
from collections.abc import Iterator
from typing import Any, Literal

from pydantic import Field

from agents.policies.spec import KINDS, Widths
from hedging_env.basics.checked import Checked
from hedging_env.basics.errors import InputError, unknown_name
from hedging_env.parts.objectives import OfTwoMoments
from hedging_env.parts.problem import Problem
from hedging_env.paths.sampling import check_batch_size
from hedging_env.settings import Settings

ALGORITHMS = {"dtsoc": "dtsoc", "deep-qh": "dtsoc", "rl-qh": "rl-qh"}
PRESETS = ("default", "paper", "paper-literal")
PAPER_EPISODES = 50_000

CUSTOM_KINDS = {True: "custom-band", False: "custom-plain"}
"""The policies around a user's module, by whether the recipe is `guided`."""

DTSOC_UPDATES = 240
"""The default budget under SOAP."""

TAIL_PATHS = 40
"""The fewest paths of a batch that should lie in the tail that an objective looks at."""

BATCH_PATH_STEPS = 102_400
"""A batch is halved beyond this, since a longer path tells more."""

MOST_UPDATES, MOST_WORK = 1200, 600_000_000
"""Training that is still improving stops at either. The work is in simulated prices, and this much takes a minute or
two on one core."""

NARROW = 3
"""With more underlyings, one network has more to learn. Its first layer is twice as wide, and it may train twice
as long. With derivatives its budget is doubled too, and it gets new paths twice as often."""


class Recipe(Checked):
    """What both learners share."""

    updates: int = Field(ge=1, le=100_000_000)
    """The budget, in gradient updates."""
    max_updates: int | None = Field(default=None, ge=1, le=100_000_000)
    """Go on past the budget, in rounds that double, until validation is flat or this is reached."""
    batch_size: int = Field(ge=2, le=100_000)
    """Paths (DTSOC) or transitions (RL-QH) in an update."""
    optimiser: Literal["soap", "adam"]
    """soap is Adam in each layer's own basis, and needs fewer updates. The default budget and rates follow it."""
    learning_rate: float = Field(gt=0)
    """Peak learning rate; the critics' under RL-QH."""
    hidden: Widths
    """Widths of the policy's hidden layers."""
    guided: bool = True
    """A no-trade band around a corrected delta, not the paper's network on the bare observation."""
    wealth: bool = True
    """Add wealth to the features."""
    validation_paths: int = Field(default=20_000, ge=100, le=1_000_000)
    """Paths on which the best policy is chosen."""
    validations: int = Field(default=10, ge=1, le=1000)
    """How many times to validate."""


class DTSOCRecipe(Recipe):
    """Backpropagation through the unrolled environment."""

    learn_premium: bool = False
    """DTSOC: optimise the initial wealth too; the same as --premium learn."""
    policy: str | None = None
    """DTSOC: the kind of policy; by default band, or per-step with --no-guided."""
    updates_per_batch: int | None = Field(default=None, ge=1, le=1000)
    """DTSOC: updates for each batch of new paths; by default 1, or 2 to 4 with a valuer or options to price."""

    @property
    def is_the_papers(self) -> bool:
        """Whether it has the paper's schedule of learning rates, and leaves gradients as they are."""
        return not self.guided and self.policy != CUSTOM_KINDS[False]


class RLQHRecipe(Recipe):
    """Actor-critic learning of the second moment."""

    variant: Literal["td3", "delayed", "ddpg"] = "delayed"
    """RL-QH: td3 has twin critics, target smoothing and a delayed actor; delayed has the last alone."""
    k_target: Literal["variance", "paper"] = "variance"
    """RL-QH: learn K as Q^2 + variance, or by Algorithm 1's target."""
    actor_loss: Literal["episode", "k"] = "episode"
    """RL-QH: minimise the whole episode's second moment, or K alone as in Algorithm 1."""
    actor_learning_rate: float = Field(default=4e-3, gt=0)
    """RL-QH: the actor's peak learning rate."""
    critic_hidden: Widths = (32, 32)
    """RL-QH: widths of the critics' hidden layers."""
    batch_norm: bool = False
    """RL-QH: batch norm before and after each layer; needs --no-guided."""
    tau: float = Field(default=0.25, gt=0, le=1)
    """RL-QH: how far the target networks move in an update."""
    anneal: bool = True
    """RL-QH: warm the critics up first, and let learning rates and exploration decay."""
    exploration: float = Field(default=0.06, ge=0, le=1)
    """RL-QH: standard deviation of the noise on the action."""
    denoise: bool = True
    """RL-QH: take the price's noise out of the critics' targets, by control variates and a learned value."""
    n_envs: int = Field(default=2048, ge=1, le=65_536)
    """RL-QH: episodes collected side by side."""
    updates_per_step: int = Field(default=4, ge=1, le=1000)
    """RL-QH: updates after each step of those episodes."""


def algorithm_name(algo: str) -> str:
    """The algorithm's own name, given it or an alias."""
    if algo not in ALGORITHMS:
        raise unknown_name("algo", algo, ALGORITHMS)
    return ALGORITHMS[algo]


def length_of(problem: Problem) -> float:
    """The horizon in months of daily steps, from 1 to 4, as budgets count it."""
    return min(max(problem.longest.n_steps / 30, 1), 4)


def updates_per_batch(problem: Problem, recipe: DTSOCRecipe) -> int:
    """SOAP soon learns what a batch can teach. But with options to price or a valuer, new ones are dear.

    With both, a few paths at a cliff decide the error, and more of them are worth the wait on one underlying.
    """
    if not recipe.guided:
        return 1
    if recipe.optimiser == "adam":
        return 5
    if problem.needs_marks and (problem.book.has_formula or problem.by_underlying):
        return 4 if len(problem.by_underlying) <= NARROW else 2
    return 1 if problem.book.has_formula else 2


def _prices_on_a_path(problem: Problem) -> int:
    """A latent volatility is simulated on every day, and not only when we trade."""
    calendar = problem.longest
    is_daily = any(each.market.latent_vol for each in problem.by_underlying.values() or [problem])
    return calendar.n_steps * (calendar.substeps if is_daily else 1) * len(problem.instruments)


def _is_guided(changes: dict[str, Any]) -> bool:
    return changes.get("guided", True) is True


def _default_dtsoc(problem: Problem, changes: dict[str, Any]) -> DTSOCRecipe:
    is_custom_plain = changes.get("policy") == CUSTOM_KINDS[False]
    optimiser = changes.get("optimiser", "soap" if _is_guided(changes) or is_custom_plain else "adam")
    paths = 512 if optimiser == "soap" and 1024 * problem.longest.n_steps > BATCH_PATH_STEPS else 1024
    batch_size = min(max(paths, round(TAIL_PATHS / problem.objective.tail_share)), 8192)
    n_underlyings = max(len(problem.by_underlying), 1)
    room = 1 if n_underlyings <= NARROW else 2
    values: dict[str, Any] = {"optimiser": optimiser, "learning_rate": 2e-2, "hidden": (32 * room, 32)}
    if optimiser == "adam":
        values |= {"updates": 4000 if problem.ranges.any else 600, "max_updates": 4200 * 1024 // batch_size}
    else:
        values |= {
            "updates": 1500 if problem.ranges.any else DTSOC_UPDATES * (room if problem.derivatives else 1),
            "max_updates": max(room * min(MOST_UPDATES, MOST_WORK // (batch_size * _prices_on_a_path(problem))), 1),
            # Every instrument's holding moves at this rate, and their risks add up.
            "learning_rate": round(2e-2 * min(3 * min(n_underlyings, NARROW) / len(problem.instruments), 1) ** 0.5, 4),
            "validation_paths": min(20_000 * batch_size // 1024, 20_000),
            "validations": 6,
        }
    if "updates" in changes or problem.replays:
        values["max_updates"] = None
    return DTSOCRecipe(**values | {"batch_size": batch_size} | changes)


def _dtsoc(problem: Problem, preset: str, changes: dict[str, Any]) -> DTSOCRecipe:
    if preset == "default":
        return _default_dtsoc(problem, changes)
    # The paper gives episodes but no batch size; 16 does better than 8 or 50.
    values: dict[str, Any] = {"updates": 1, "batch_size": 16, "learning_rate": 1e-3, "hidden": (10, 15, 10)}
    values |= {"optimiser": "adam", "guided": False, "wealth": False}
    if preset == "paper":
        return DTSOCRecipe(**values | {"updates": 2500, "batch_size": 512, "learning_rate": 2e-2} | changes)
    literal = DTSOCRecipe(**values | changes)
    return literal.replace(updates=changes.get("updates", math.ceil(PAPER_EPISODES / literal.batch_size)))


def _default_rlqh(problem: Problem, changes: dict[str, Any]) -> RLQHRecipe:
    # More steps take longer to carry a value back, and with no formula or no band there is more to learn.
    from_scratch = not (problem.book.has_formula and _is_guided(changes))
    length = length_of(problem)
    effort = 2 if from_scratch or problem.needs_marks else 1
    # Exploration must reach across the band, whose width goes by the cube root of the cost.
    exploration = round(0.06 * min(max(problem.cost / 0.001, 1), 8) ** (1 / 3), 3)
    values: dict[str, Any] = {"optimiser": changes.get("optimiser", "soap"), "batch_size": 1024, "hidden": (32, 32)}
    if values["optimiser"] == "adam":
        values |= {"updates": round(3000 * (length * effort)), "learning_rate": 5e-3, "actor_learning_rate": 2e-3}
        return RLQHRecipe(**values | {"exploration": exploration} | changes)
    # Over more steps each one matters less, so the critics must be finer, and keep further ahead of the actor.
    values |= {
        "updates": round(2400 * effort * length**0.8),
        "critic_hidden": (32, 32) if length < 2 else (32, 32, 32),
        "learning_rate": 1e-2,  # at twice this, a jump in the price throws the critics off
        "actor_learning_rate": round(4e-3 / length, 5),
        "exploration": max(exploration, round(0.1 / length**0.3, 3)),
        "validations": 6,
    }
    return RLQHRecipe(**values | changes)


def _rlqh(problem: Problem, preset: str, changes: dict[str, Any]) -> RLQHRecipe:
    if preset == "default":
        return _default_rlqh(problem, changes)
    # The paper gives no batch size or noise; 64 and 0.1 are DDPG's usual ones.
    values: dict[str, Any] = {"updates": 1, "batch_size": 64, "exploration": 0.1, "n_envs": 1, "updates_per_step": 1}
    values |= {"hidden": (32, 64), "critic_hidden": (32, 64), "batch_norm": True}
    values |= {"optimiser": "adam", "variant": "ddpg", "k_target": "paper", "actor_loss": "k"}
    values |= {"guided": False, "wealth": False, "denoise": False}
    values |= {"learning_rate": 1e-4, "actor_learning_rate": 1e-4, "tau": 1e-5, "anneal": False}
    if preset == "paper":
        departures = {"batch_norm": False, "tau": 0.01, "learning_rate": 1e-3, "n_envs": 16, "updates": 30_000}
        departures |= {"batch_size": 512}
        return RLQHRecipe(**values | departures | changes)
    literal = RLQHRecipe(**values | changes)
    steps = math.ceil(PAPER_EPISODES / literal.n_envs) * problem.calendar.n_steps
    return literal.replace(updates=changes.get("updates", steps * literal.updates_per_step))


def training_warnings(preset: str, problem: Problem) -> Iterator[str]:
    if preset == "paper-literal":
        yield "preset 'paper-literal' does not learn a usable hedge, and is here for study; use 'paper' or 'default'"
    if problem.replays and problem.objective.monetary:
        yield "this objective rewards gains, so the model will bet on the history's own patterns; use --resample shocks"


def make_recipe(algo: str, preset: str, problem: Problem, changes: dict[str, Any]) -> Recipe:
    """A preset with some fields changed, or the reason that it cannot train on `problem`."""
    algo = algorithm_name(algo)
    if preset not in PRESETS:
        raise unknown_name("preset", preset, PRESETS)
    own, other = (DTSOCRecipe, RLQHRecipe) if algo == "dtsoc" else (RLQHRecipe, DTSOCRecipe)
    for name in (changes.keys() & other.model_fields.keys()) - own.model_fields.keys():
        label = "learning the premium" if name == "learn_premium" else name
        raise InputError(f"{label} does not apply to algo={algo!r}; use the other algorithm or leave it out")
    for name in changes.keys() - own.model_fields.keys():
        if name in Settings.model_fields:
            raise InputError(f"{name} describes the problem, and not its training; give it as Settings({name}=...)")
    recipe = (_dtsoc if algo == "dtsoc" else _rlqh)(problem, preset, changes)
    if isinstance(recipe, RLQHRecipe):
        check_rlqh_objective(problem, recipe.actor_loss)
        check_batch_size(problem, recipe.n_envs, "n_envs")
        if recipe.batch_norm and recipe.guided:
            raise InputError("batch_norm is for the paper's networks; set guided=false (--no-guided) too")
    elif isinstance(recipe, DTSOCRecipe) and recipe.policy not in (None, *KINDS):
        raise unknown_name("policy", str(recipe.policy), KINDS)
    elif isinstance(recipe, DTSOCRecipe) and recipe.learn_premium:
        if not problem.objective.is_mshe:
            raise InputError("only the quadratic objective has a best premium; under the others more is always better")
        if problem.ranges.any or problem.strike_varies or problem.quote_range:
            raise InputError("one learned premium cannot suit paths whose terms or quoted volatility differ")
    return recipe


def custom_recipe(algo: str, preset: str, problem: Problem, changes: dict[str, Any]) -> DTSOCRecipe:
    """As `make_recipe`, for a user's module."""
    if algorithm_name(algo) != "dtsoc":
        raise InputError("RL-QH cannot train a module of your own; use algo='dtsoc', or leave out policy")
    if "hidden" in changes:
        raise InputError("hidden sizes our own network, and policy gives yours; leave out one of them")
    kind = CUSTOM_KINDS[make_recipe(algo, preset, problem, changes).guided]
    recipe = make_recipe(algo, preset, problem, changes | {"policy": kind})
    assert isinstance(recipe, DTSOCRecipe)
    return recipe


def default_recipes() -> dict[str, Recipe]:
    """Each learner's, on the default problem."""
    return {algo: make_recipe(algo, "default", Settings().problem, {}) for algo in dict.fromkeys(ALGORITHMS.values())}


def check_rlqh_objective(problem: Problem, actor_loss: str) -> None:
    """Refuse an objective that two moments cannot express."""
    if not isinstance(problem.objective, OfTwoMoments):
        raise InputError("RL-QH learns two moments, so its objective is quadratic or mean-std; use algo='dtsoc'")
    if actor_loss == "k" and not problem.objective.is_mshe:
        raise InputError("actor_loss='k' minimises a second moment, not mean-std; use actor_loss='episode'")
