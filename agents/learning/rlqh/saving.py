"""An RL-QH model as a checkpoint: Stable-Baselines3's own files with ours beside them."""

import io
import os
from pathlib import Path
from typing import Any

from stable_baselines3 import TD3

from agents.learning.learner import snapshot
from agents.storage.checkpoint import Manifest, prefixed, zipped
from hedging_env.basics.files import atomic_path


def critic_form(model: Any) -> dict[str, Any]:
    """What it takes to rebuild the critics from plain weights."""
    form = model.policy.critic_kwargs
    sizes = {"hidden": form["net_arch"], "n_critics": form["n_critics"], "n_controls": model.policy.n_controls}
    return sizes | {"k_target": model.k_target}


def sb3_zip(model: TD3, exclude: Any = None, include: Any = None) -> bytes:
    """What Stable-Baselines3 itself would save."""
    buffer = io.BytesIO()
    TD3.save(model, buffer, exclude, include)
    return buffer.getvalue()


def save_model(model: Any, path: Any, exclude: Any, include: Any) -> None:
    """Write an `RLQH` to a path, atomically, or to an open file."""
    content = sb3_zip(model, exclude, include)
    if model.settings is not None:
        network = model.actor.as_network(model.settings.problem)
        record = {"seed": model.seed, "updates": model._n_updates, "critics": critic_form(model)}
        manifest = Manifest.new("rl-qh", model.settings, model.actor.spec, **record)
        weights = prefixed("network/", snapshot(network)) | prefixed("best/", snapshot(model.policy))
        content = zipped(manifest, weights, content)
    if not isinstance(path, str | os.PathLike):
        path.write(content)
        return
    target = Path(path) if Path(path).suffix else Path(f"{path}.zip")
    target.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(target) as scratch:
        scratch.write_bytes(content)
