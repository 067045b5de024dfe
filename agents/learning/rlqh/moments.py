"""Algorithm 1's equations: the critics' targets and the actor's loss."""

from typing import NamedTuple

import torch
from torch import Tensor

from agents.learning.rlqh.buffer import Transitions
from agents.learning.rlqh.policies import Actor, MomentCritics


class Moments(NamedTuple):
    """Of the return still to come, by each critic: Q = E[G], and what the second network learns.

    That is the variance K - Q^2 under the "variance" target, and K = E[G^2] under the "paper" target.
    """

    q: Tensor
    second: Tensor


class Estimator(NamedTuple):
    """Reads moments off critics, which learn them less the actor's offset and in its unit."""

    actor: Actor
    learns_variance: bool

    def _moments(self, outputs: Tensor, code: Tensor) -> Moments:
        offset, unit = self.actor.reference(code)
        q, second = offset + unit * outputs[0], unit**2 * outputs[1]
        return Moments(q, second if self.learns_variance else offset**2 + second)

    def averaged(self, critics: MomentCritics, code: Tensor, action: Tensor) -> Moments:
        """Over the critics. TD3's minimum would bias a moment."""
        return self._moments(critics(self.actor.critic_inputs(code, action))[:, :, 0].mean(1), code)

    def mean_and_variance(self, critics: MomentCritics, code: Tensor, action: Tensor) -> tuple[Tensor, Tensor]:
        """Q and K - Q^2."""
        q, second = self.averaged(critics, code, action)
        return q, second if self.learns_variance else second - q**2

    def critic_losses(self, critics: MomentCritics, batch: Transitions, after: Moments, gamma: float) -> Tensor:
        """The squared errors of Q and of the second network. `after` is the targets' estimate at the next state.

        Most of a target's noise is the price's move. The critics learn how much each control explains, and are
        not blamed for it. Controls have mean 0 whatever the action, so the moments that are learned stay the same.
        """
        outputs = critics(self.actor.critic_inputs(batch.code, batch.action))
        with torch.no_grad():
            (offset, unit), discount = self.actor.reference(batch.code), gamma * batch.goes_on
            next_q, next_second = discount * after.q, discount**2 * after.second
            q_target = (batch.reward + next_q - offset) / unit
            if self.learns_variance:
                second_target = (q_target - outputs[0, :, 0]).square() + next_second / unit**2
            else:
                second_target = (batch.reward**2 + 2 * batch.reward * next_q + next_second - offset**2) / unit**2
            if critics.n_controls and self.learns_variance:  # the explained part's square, less that square's mean
                loadings = outputs[0, :, 1:]
                explained = (loadings * batch.controls).sum(1)
                second_target = second_target - explained.square()
                second_target += ((batch.control_covariance @ loadings) * loadings).sum(1)
            targets = torch.stack(torch.broadcast_tensors(q_target, second_target, outputs[0, :, 0])[:2])
        fitted = outputs[:, :, 0]
        if critics.n_controls:
            fitted = fitted + (outputs[:, :, 1:] * batch.controls).sum(2)
        return (fitted - targets).square().mean((1, 2))
