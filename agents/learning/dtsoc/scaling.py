"""Bringing each gradient to about unit norm, so that the size of the loss is irrelevant."""

from collections.abc import Sequence

import torch
from torch import Tensor

RENEWAL = 0.1
"""Each gradient's weight in the usual norm."""


class GradientScale:
    """Divides gradients by their usual norm, but leaves each within a factor `most` of unit norm.

    At a `most` of 1 a batch with a rare large loss has no more say than any other. Over a long run that favours a
    policy which suits the usual path and loses heavily on a few. With no limit one wild batch can wreck the weights.
    """

    def __init__(self, most: float) -> None:
        self.most = most
        self._usual: float | None = None

    def apply(self, gradients: Sequence[Tensor]) -> None:
        """In place."""
        norm = torch.nn.utils.get_total_norm(gradients).item() + 1e-30
        usual = self._usual or norm
        unit = min(max(usual, norm / self.most), norm * self.most)
        self._usual = usual + RENEWAL * (min(norm, self.most * usual) - usual)
        for gradient in gradients:
            gradient /= unit
