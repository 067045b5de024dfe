"""How each learner trains. Every field is also a flag of `train` and a key of its --config file."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field

from hedging_env.errors import InputError, unknown_name
from hedging_env.settings import RANGES, Settings
from hedging_env.terms import Checked

Widths = Annotated[tuple[Annotated[int, Field(ge=1, le=1024)], ...], Field(min_length=1, max_length=8)]

ALGORITHMS = {"dtsoc": "dtsoc", "deep-qh": "dtsoc", "rl-qh": "rl-qh"}
PRESETS = ("default", "paper")
PAPER_EPISODES = 50_000


class Recipe(Checked):
    """What both learners share."""

    updates: int = Field(ge=1, le=100_000_000)
    """The budget, in gradient updates."""
    batch_size: int = Field(ge=2, le=100_000)
    """Paths (DTSOC) or transitions (RL-QH) in an update."""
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


class RLQHRecipe(Recipe):
    """Actor-critic learning of the second moment."""

    variant: Literal["td3", "ddpg"] = "td3"
    """RL-QH: td3 has twin critics, delayed actor updates and target smoothing; ddpg has none."""
    k_target: Literal["variance", "paper"] = "variance"
    """RL-QH: learn K as Q^2 + variance, or by Algorithm 1's target."""
    actor_loss: Literal["episode", "k"] = "episode"
    """RL-QH: minimise the whole episode's second moment, or K alone as in Algorithm 1."""
    actor_learning_rate: float = Field(default=2e-3, gt=0)
    """RL-QH: the actor's peak learning rate."""
    critic_hidden: Widths = (32, 32)
    """RL-QH: widths of the critics' hidden layers."""
    batch_norm: bool = False
    """RL-QH: batch norm before and after each layer; needs --no-guided."""
    tau: float = Field(default=0.1, gt=0, le=1)
    """RL-QH: how far the target networks move in an update."""
    anneal: bool = True
    """RL-QH: warm the critics up first, and let learning rates and exploration decay."""
    exploration: float = Field(default=0.06, ge=0, le=1)
    """RL-QH: standard deviation of the noise on the action."""
    n_envs: int = Field(default=2048, ge=1, le=65_536)
    """RL-QH: episodes collected side by side."""
    updates_per_step: int = Field(default=4, ge=1, le=1000)
    """RL-QH: updates after each step of those episodes."""


def algorithm_name(algo: str) -> str:
    """The algorithm's own name, given it or an alias."""
    if algo not in ALGORITHMS:
        raise unknown_name("algo", algo, ALGORITHMS)
    return ALGORITHMS[algo]


def _dtsoc(settings: Settings, preset: str, changes: dict[str, Any]) -> DTSOCRecipe:
    if preset == "paper":  # the paper gives episodes but no batch size; 16 does better than 8 or 50
        paper = DTSOCRecipe(
            updates=1, batch_size=16, learning_rate=1e-3, hidden=(10, 15, 10), guided=False, wealth=False
        )
        paper = paper.replace(**changes)
        return paper.replace(updates=changes.get("updates", math.ceil(PAPER_EPISODES / paper.batch_size)))
    ranged = any(getattr(settings, name) for name in RANGES)
    default = DTSOCRecipe(updates=4000 if ranged else 600, batch_size=1024, learning_rate=2e-2, hidden=(32, 32))
    return default.replace(**changes)


def _rlqh(settings: Settings, preset: str, changes: dict[str, Any]) -> RLQHRecipe:
    if preset == "default":
        return RLQHRecipe(updates=8000, batch_size=1024, learning_rate=5e-3, hidden=(32, 32)).replace(**changes)
    # The paper gives no batch size or noise; 64 and 0.1 are DDPG's usual ones.
    sizes = {"batch_size": 64, "hidden": (32, 64), "critic_hidden": (32, 64), "n_envs": 1, "updates_per_step": 1}
    method = {"variant": "ddpg", "k_target": "paper", "actor_loss": "k", "guided": False, "wealth": False}
    rates = {"learning_rate": 1e-4, "actor_learning_rate": 1e-4, "tau": 1e-5, "anneal": False, "exploration": 0.1}
    paper = RLQHRecipe(**{"updates": 1, "batch_norm": True, **sizes, **method, **rates, **changes})
    steps = math.ceil(PAPER_EPISODES / paper.n_envs) * settings.n_steps
    return paper.replace(updates=changes.get("updates", steps * paper.updates_per_step))


def make_recipe(algo: str, preset: str, settings: Settings, changes: dict[str, Any]) -> Recipe:
    """A preset with some fields changed, or the reason that it cannot train on `settings`."""
    algo = algorithm_name(algo)
    if preset not in PRESETS:
        raise unknown_name("preset", preset, PRESETS)
    own, other = (DTSOCRecipe, RLQHRecipe) if algo == "dtsoc" else (RLQHRecipe, DTSOCRecipe)
    for name in (changes.keys() & other.model_fields.keys()) - own.model_fields.keys():
        label = "learning the premium" if name == "learn_premium" else name
        raise InputError(f"{label} does not apply to algo={algo!r}; use the other algorithm or leave it out")
    recipe = (_dtsoc if algo == "dtsoc" else _rlqh)(settings, preset, changes)
    if isinstance(recipe, RLQHRecipe):
        check_rlqh_objective(settings, recipe.actor_loss)
        if recipe.batch_norm and recipe.guided:
            raise InputError("batch_norm is for the paper's networks; set guided=false (--no-guided) too")
    elif isinstance(recipe, DTSOCRecipe) and recipe.learn_premium:
        if settings.objective != "quadratic":
            raise InputError("only the quadratic objective has a best premium; under the others more is always better")
        if any(getattr(settings, name) for name in RANGES) or (settings.vol_varies and settings.history):
            raise InputError("one learned premium cannot suit paths whose terms or quoted volatility differ")
    return recipe


def check_rlqh_objective(settings: Settings, actor_loss: str) -> None:
    """Refuse an objective that two moments cannot express."""
    if settings.objective not in ("quadratic", "mean-std"):
        raise InputError("RL-QH learns two moments, so its objective is quadratic or mean-std; use algo='dtsoc'")
    if settings.objective == "mean-std" and actor_loss == "k":
        raise InputError("actor_loss='k' minimises a second moment, not mean-std; use actor_loss='episode'")
