"""The public functions with a tenth of the tuning, which is most of a small evaluation."""

from functools import partial

import agents
import hedging_lab

EFFORT = 0.1

classical_hedgers = partial(agents.classical_hedgers, effort=EFFORT)
evaluate = partial(hedging_lab.evaluate, effort=EFFORT)
train_on_chain = partial(hedging_lab.train_on_chain, effort=EFFORT)
walk_forward = partial(hedging_lab.walk_forward, effort=EFFORT)


def command(words):
    """The same for the words of a command, unless they give an effort."""
    words = [str(word) for word in words]
    return words + ["--effort", str(EFFORT)] * (words[:1] == ["evaluate"] and "--effort" not in words)
