"""The simulator of an option chain, and prices by a day's surface. Nothing in `parts` or `paths` knows of them."""
