"""How RL-QH learns a book's value with no formula: it holds nothing, so each reward is what the book paid."""

from collections import defaultdict

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from agents.learning.value_targets import Trajectories
from hedging_env.basics.arrays import Floats
from hedging_env.parts.problem import Problem
from hedging_env.stepping.observation import Observer


def unhedged_episodes(env: VecEnv, problem: Problem, n_steps: int) -> tuple[list[Trajectories], int]:
    """The whole episodes of about `n_steps` steps, and the number of steps taken."""
    nothing = np.zeros((env.num_envs, *(env.action_space.shape or ())), np.float32)
    length = problem.longest.n_steps
    n_rounds = max(1, n_steps // (env.num_envs * length)) * length
    seen, rewards = [np.array(env.reset())], []
    starts = np.zeros(env.num_envs, int)
    ends: dict[tuple[int, int], list[tuple[int, Floats]]] = defaultdict(list)
    for step in range(1, n_rounds + 1):
        observations, reward, dones, infos = env.step(nothing)
        seen.append(np.array(observations))
        rewards.append(reward)
        for each in np.flatnonzero(dones).tolist():
            ends[starts[each], step].append((each, infos[each]["terminal_observation"]))
        starts[dones] = step
    by_length = defaultdict(list)
    for (start, stop), finished in ends.items():
        which, last = (np.array(each) for each in zip(*finished, strict=True))
        dates = np.concatenate([np.array(seen[start:stop])[:, which], last[None]])
        by_length[stop - start].append((dates, np.array(rewards[start:stop])[:, which]))
    groups = ([np.concatenate(parts, axis=1) for parts in zip(*group, strict=True)] for group in by_length.values())
    return [_episodes(problem, *group) for group in groups], n_rounds * env.num_envs


def _episodes(problem: Problem, observations: Floats, rewards: Floats) -> Trajectories:
    state = Observer(problem).decode(observations.reshape(-1, observations.shape[-1]))[0]
    growth = np.exp(problem.calendar.rate * problem.longest.time_left[-1 - len(rewards), 0])
    return Trajectories(state.converted(lambda values: values.reshape(observations.shape[:2])), -growth * rewards)
