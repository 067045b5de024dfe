"""Any agent of the environment, as a hedger."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from agents.acting import checked_observations, observing_rule
from agents.hedger import Hedger, Rule
from agents.holdings import within_limits
from agents.interop.spaces import mismatch, trained_on
from hedging_env.basics.arrays import Floats
from hedging_env.basics.errors import InputError
from hedging_env.basics.state import State
from hedging_env.basics.user_functions import on_arrays_or_tensors
from hedging_env.settings import Settings

Predict = Callable[[Floats, Any, Any], tuple[Any, Any]]
"""(observations, state, episode_start) -> (actions, state)"""


def _of_method(predict: Callable[..., Any], deterministic: bool) -> Predict:
    """It gets those of Stable-Baselines3's keywords that it takes."""
    parameters = inspect.signature(predict).parameters
    takes_all = any(each.kind is each.VAR_KEYWORD for each in parameters.values())

    def called(observations: Floats, state: Any, starts: Any) -> tuple[Any, Any]:
        keywords = {"state": state, "episode_start": starts, "deterministic": deterministic}
        result = predict(observations, **{k: each for k, each in keywords.items() if takes_all or k in parameters})
        return result if isinstance(result, tuple) and len(result) == 2 else (result, None)

    return called


def _of_module(module: Any) -> Predict:
    from agents.policies.layers import evaluating
    from agents.policies.threads import one_torch_thread

    torch = sys.modules["torch"]
    like = next(module.parameters(), torch.zeros(0))

    def called(observations: Floats, state: Any, starts: Any) -> tuple[Any, Any]:
        with evaluating(module), one_torch_thread():
            return module(torch.as_tensor(observations).to(like)), None

    return called


def _predict_of(agent: Any, deterministic: bool = True) -> Predict:
    torch = sys.modules.get("torch")
    if isinstance(agent, type):
        raise InputError(f"{agent.__name__} is a class; give a trained instance of it")
    if callable(getattr(agent, "predict", None)):
        return _of_method(agent.predict, deterministic)
    if torch is not None and isinstance(agent, torch.nn.Module):
        return _of_module(agent)
    if callable(agent):
        return lambda observations, state, starts: (on_arrays_or_tensors("agent", agent, observations), None)
    raise InputError(f"{agent!r:.40} is no agent; give one with a `predict` method, or a function of the observations")


def _as_actions(given: Any, n_paths: int, n_instruments: int) -> Floats:
    shape = (n_paths, n_instruments)
    try:
        actions = np.asarray(given.detach().cpu() if hasattr(given, "detach") else given, float)
    except (TypeError, ValueError):
        actions = None
    if actions is None or given is None or isinstance(given, tuple):
        raise InputError(f"it returned a {type(given).__name__}; it must return an array of actions, {shape} here")
    if actions.shape != shape and not (n_instruments == 1 and actions.shape == (n_paths,)):
        raise InputError(
            f"it returned shape {actions.shape} for a batch of {n_paths} observations; it must return "
            f"(n_paths, n_instruments), which is {shape} here"
        )
    if not np.isfinite(actions).all():
        raise InputError("it returned an action that is NaN or infinite")
    return actions.reshape(shape)


class AgentHedger(Hedger):
    """An agent of `FinalQuadHedge-v0` as a hedger. Its errors are those of stepping the environment.

    `hedging_lab.evaluate` makes one of any agent. Make it yourself to give `normalize`, or to score the agent on a
    problem whose observations are not those that it was trained on.

    Args:
        agent: Anything with the `predict` of Stable-Baselines3, which is asked for its deterministic action and gets
            back the `state` that it returns. Or a function or a torch module, with no memory, from observations
            (n_paths, k) to actions (n_paths, n_instruments).
        settings: Those of the environment that it acts in.
        normalize: The `VecNormalize` that it was trained behind. By default it is that of the agent's own
            environment, if it has one. Its statistics are read, and never updated.

    Raises:
        InputError: Its spaces are not the problem's. The message says what differs.
    """

    sees_carried = True

    def __init__(self, agent: Any, settings: Settings, normalize: Any = None) -> None:
        if not isinstance(settings, Settings):
            raise InputError(f"settings must be a Settings, and not a {type(settings).__name__}")
        super().__init__(settings)
        _predict_of(agent)  # refuses what is no agent
        if normalize is None and hasattr(agent, "get_vec_normalize_env"):
            normalize = agent.get_vec_normalize_env()
        if normalize is not None and not hasattr(normalize, "normalize_obs"):
            raise InputError("normalize must be a VecNormalize; open its file with VecNormalize.load(path, env)")
        self.agent, self.normalize = agent, normalize
        if reason := mismatch(agent, settings):
            raise InputError(reason)
        names = self._observer.names
        if normalize is not None and (shape := normalize.observation_space.shape) != (len(names),):
            raise InputError(
                f"normalize is for observations of shape {shape}, and this problem has {len(names)} columns"
            )
        at_the_start = [float(name in ("vol", "sign") or name.endswith("_vol")) for name in names]
        trial = np.tile(at_the_start, (len(self.problem.limits) + 2, 1))
        try:
            self.has_memory = self.predict(trial)[1] is not None
        except InputError:
            raise
        except (IndexError, RuntimeError, TypeError, ValueError) as error:
            raise InputError(
                f"it failed on a batch of observations of shape {trial.shape}, whose columns are {', '.join(names)} "
                f"({type(error).__name__}: {error})"
            ) from error

    @property
    def trained_on(self) -> Settings:
        """The settings of its training, or if they cannot be told, those that it was given."""
        return trained_on(self.agent) or self.settings

    @property
    def warnings(self) -> list[str]:
        """Stable-Baselines3 saves no wrappers with a model, but it does save the last observation."""
        last = getattr(self.agent, "_last_obs", None)
        if not isinstance(last, np.ndarray) or getattr(self.normalize, "norm_obs", False):
            return []
        calendar = self.trained_on.problem.longest
        if (abs(last[:, :1] * calendar.days - calendar.grid).min(axis=1) < 1e-3 * calendar.rebalance_days).all():
            return []
        return [
            "its last observation in training is none of this problem's, so it had other days, or a wrapper that "
            "scaled what it saw; give a VecNormalize as AgentHedger(agent, settings, normalize), or by --normalize"
        ]

    @property
    def notes(self) -> list[str]:
        scaled = ", normalised as in training" * getattr(self.normalize, "norm_obs", False)
        return [f"it observes {', '.join(self._observer.names)}{scaled}"]

    def _actions(self, predict: Predict, observations: Floats, state: Any, starts: Any) -> tuple[Floats, Any]:
        seen = observations if self.normalize is None else self.normalize.normalize_obs(observations)
        actions, state = predict(seen, state, np.full(len(seen), state is None) if starts is None else starts)
        return _as_actions(actions, len(seen), len(self.problem.limits)), state

    def rule(self, state: State) -> Rule:
        predict, limits = _predict_of(self.agent), np.array(self.problem.limits)[:, None]

        def act(observations: Floats, memory: Any) -> tuple[Floats, Any]:
            starts = np.full(len(observations), memory is None)
            actions, after = self._actions(predict, observations, memory and memory[0], starts)
            return within_limits(actions.T * limits, self.problem).clip(-limits, limits), (after,)

        return observing_rule(self._observer, state, act)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Floats, Any]:
        """The agent's action for the environment's own observation, which is normalised first."""
        observations = checked_observations(self._observer, observation).astype(np.float32)
        actions, state = self._actions(_predict_of(self.agent, deterministic), observations, state, episode_start)
        actions = actions.clip(-1, 1).astype(np.float32)
        return (actions[0] if np.ndim(observation) == 1 else actions), state
