"""Deep trajectory-based stochastic optimal control: the paper's Algorithm 2."""
