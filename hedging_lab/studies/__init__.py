"""Studies: grids of settings, algorithms and seeds, trained and scored in parallel."""
