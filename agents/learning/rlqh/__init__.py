"""Reinforcement learning for quadratic hedging: the paper's Algorithm 1."""
