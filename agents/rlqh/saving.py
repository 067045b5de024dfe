"""An RL-QH model as a checkpoint: Stable-Baselines3's own files with ours beside them."""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stable_baselines3 import TD3

from agents.checkpoint import Manifest, zipped
from agents.networks import Network, PlainNetwork
from agents.rlqh.policies import GuidedActor
from agents.trainer import prefixed, snapshot
from hedging_env.files import atomic_path

if TYPE_CHECKING:
    from agents.rlqh.algorithm import RLQH


def policy_network(model: "RLQH") -> Network:
    """The actor as a hedging network that shares its weights."""
    if isinstance(model.actor, GuidedActor):
        return model.actor.network
    assert model.settings is not None
    network = PlainNetwork(model.settings, model.actor.architecture)
    network.body = model.actor.body
    return network.to(model.device)


def critic_form(model: "RLQH") -> dict[str, Any]:
    """What it takes to rebuild the critics from plain weights."""
    form = model.policy.critic_kwargs
    return {"hidden": form["net_arch"], "n_critics": form["n_critics"], "k_target": model.k_target}


def sb3_zip(model: "RLQH", exclude: Any = None, include: Any = None) -> bytes:
    """What Stable-Baselines3 itself would save."""
    buffer = io.BytesIO()
    TD3.save(model, buffer, exclude, include)
    return buffer.getvalue()


def save_model(model: "RLQH", path: Any, exclude: Any, include: Any) -> None:
    """Write `model` to a path, atomically, or to an open file."""
    content = sb3_zip(model, exclude, include)
    if model.settings is not None:
        network = policy_network(model)
        manifest = Manifest.new(
            "rl-qh",
            model.settings,
            network.architecture,
            seed=model.seed,
            updates=model._n_updates,
            critics=critic_form(model),
        )
        weights = prefixed("network/", snapshot(network)) | prefixed("best/", snapshot(model.policy))
        content = zipped(manifest, weights, content)
    if not isinstance(path, str | os.PathLike):
        path.write(content)
        return
    target = Path(path) if Path(path).suffix else Path(f"{path}.zip")
    target.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(target) as scratch:
        scratch.write_bytes(content)
