"""Whether an agent fits a problem: its spaces, and the problem that it was trained on if that can be told."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from hedging_env.settings import Settings
from hedging_env.stepping.observation import Observer
from hedging_env.wrappers import settings_of


def trained_on(agent: Any) -> Settings | None:
    """The agent's own settings, or else those of its environment."""
    if isinstance(settings := getattr(agent, "settings", None), Settings):
        return settings
    return settings_of(getattr(agent, "env", None))


def _columns(observer: Observer) -> str:
    return f"{len(observer.names)} columns ({', '.join(observer.names)})"


def _between_problems(own: Settings, settings: Settings) -> str | None:
    theirs, ours = Observer(own.problem), Observer(settings.problem)
    if theirs.names == ours.names:
        return None
    before, after = own.to_json(brief=True), settings.to_json(brief=True)
    causes = ("features", "payoff", "option_days", "vol_range", "cost_range", "strike_range", "hide_ranges")
    named = ", ".join(f"{name}={before[name]!r}" for name in causes if before[name] != after[name])
    return (
        f"it observes {_columns(theirs)}, and this problem has {_columns(ours)}; "
        f"it was trained with {named or 'other settings'}, so give the problem the same"
    )


def _about_observations(space: Any, observer: Observer) -> str | None:
    if space is None or space.shape == (len(observer.names),):
        return None
    described = f"it takes observations of shape {space.shape}" if space.shape else f"it observes {space}"
    one_more = space.shape == (len(observer.names) + 1,) and not observer.problem.sees_wealth
    advice = "such as features=['wealth']" if one_more else "with the same features"
    return f"{described}, and this problem has {_columns(observer)}; give the settings that it was trained on, {advice}"


def _about_actions(space: Any, observer: Observer) -> str | None:
    labels = [each.label for each in observer.problem.instruments]
    fits = isinstance(space, Box) and space.shape == (len(labels),)
    if space is None or (fits and np.all(space.low == -1) and np.all(space.high == 1)):
        return None
    return (
        f"its actions are {space}, and this problem's are {observer.spaces[1]}, for the {', '.join(labels)}; if a "
        "wrapper changed them in training, give a function that undoes it"
    )


def mismatch(agent: Any, settings: Settings) -> str | None:
    """What keeps an agent from acting in the environment of these settings, if anything."""
    own, observer = trained_on(agent), Observer(settings.problem)
    return (
        (own and _between_problems(own, settings))
        or _about_observations(getattr(agent, "observation_space", None), observer)
        or _about_actions(getattr(agent, "action_space", None), observer)
    )
