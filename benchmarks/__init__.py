"""Speed and memory as ratios measured in one run, and the tables of results in the docs."""
