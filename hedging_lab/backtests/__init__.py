"""Real dates as paths: the windows of a price series, and the sales on an option chain."""
