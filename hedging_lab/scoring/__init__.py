"""Running hedgers on the same paths, and the figures that come of it."""
