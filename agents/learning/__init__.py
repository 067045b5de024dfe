"""Training: the recipes, the loop that both learners share, DTSOC and RL-QH."""
