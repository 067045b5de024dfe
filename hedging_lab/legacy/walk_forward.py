"""Where release 0.2 had `walk_forward`, with its arguments as they were.

Importing this module puts it in the place of the function `hedging_lab.walk_forward`, so it can be called as that.
"""

import sys
from collections.abc import Callable, Mapping
from types import ModuleType

from agents.storage.learned import LearnedHedger
from hedging_env.settings import Settings
from hedging_lab.backtests.base import RealData
from hedging_lab.evaluation.holdout import Evaluation
from hedging_lab.evaluation.walk_forward import walk_forward as current


def walk_forward(
    models: Mapping[str, LearnedHedger], settings: Settings, data: RealData, say: Callable[[str], None] = lambda _: None
) -> Evaluation:
    return current(models, data, settings, say=say)


class _CallableModule(ModuleType):
    __call__ = staticmethod(current)


sys.modules[__name__].__class__ = _CallableModule
