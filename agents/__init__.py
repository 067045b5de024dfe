"""The hedgers. Names load on first use, so that importing this package does not import torch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from agents.legacy import MOVED
from hedging_env.legacy.moved import keep_old_names

if TYPE_CHECKING:
    from agents.hedger import Hedger
    from agents.interop.agent_hedger import AgentHedger
    from agents.interop.differentiable import DifferentiableEnv
    from agents.interop.rewards import VecSquaredErrorReward
    from agents.learning.baselines import classical_hedgers
    from agents.learning.learner import DivergedError
    from agents.learning.loop import Interrupted, resume, train
    from agents.learning.rlqh.algorithm import RLQH
    from agents.learning.rlqh.callbacks import BestMSHECallback
    from agents.learning.rlqh.vec_env import HedgeVecEnv
    from agents.rules.optimum import Optimum
    from agents.serving.advice import advise
    from agents.serving.export import export_onnx
    from agents.storage.learned import LearnedHedger, load

__all__ = [
    "RLQH",
    "AgentHedger",
    "BestMSHECallback",
    "DifferentiableEnv",
    "DivergedError",
    "HedgeVecEnv",
    "Hedger",
    "Interrupted",
    "LearnedHedger",
    "Optimum",
    "VecSquaredErrorReward",
    "advise",
    "classical_hedgers",
    "export_onnx",
    "load",
    "resume",
    "train",
]

keep_old_names(__name__, MOVED)

_HOMES = {
    "RLQH": "learning.rlqh.algorithm",
    "AgentHedger": "interop.agent_hedger",
    "BestMSHECallback": "learning.rlqh.callbacks",
    "DifferentiableEnv": "interop.differentiable",
    "DivergedError": "learning.learner",
    "HedgeVecEnv": "learning.rlqh.vec_env",
    "Hedger": "hedger",
    "Interrupted": "learning.loop",
    "LearnedHedger": "storage.learned",
    "Optimum": "rules.optimum",
    "VecSquaredErrorReward": "interop.rewards",
    "advise": "serving.advice",
    "classical_hedgers": "learning.baselines",
    "export_onnx": "serving.export",
    "load": "storage.learned",
    "resume": "learning.loop",
    "train": "learning.loop",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
