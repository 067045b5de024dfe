"""The hedgers. Names load on first use, so that importing this package does not import torch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from agents.advice import advise
    from agents.classical import classical_hedgers
    from agents.export import export_onnx
    from agents.hedger import Hedger
    from agents.learned import load
    from agents.optimum import Optimum
    from agents.rlqh.algorithm import RLQH
    from agents.rlqh.vec_env import HedgeVecEnv
    from agents.trainer import DivergedError
    from agents.training import resume, train

__all__ = [
    "RLQH",
    "DivergedError",
    "HedgeVecEnv",
    "Hedger",
    "Optimum",
    "advise",
    "classical_hedgers",
    "export_onnx",
    "load",
    "resume",
    "train",
]

_HOMES = {
    "RLQH": "rlqh.algorithm",
    "DivergedError": "trainer",
    "HedgeVecEnv": "rlqh.vec_env",
    "Hedger": "hedger",
    "Optimum": "optimum",
    "advise": "advice",
    "classical_hedgers": "classical",
    "export_onnx": "export",
    "load": "learned",
    "resume": "training",
    "train": "training",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
