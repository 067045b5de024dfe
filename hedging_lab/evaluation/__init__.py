"""`evaluate` and `walk_forward`, which put the scoring together."""

from hedging_lab.evaluation.holdout import Evaluation, evaluate

__all__ = ["Evaluation", "evaluate"]
