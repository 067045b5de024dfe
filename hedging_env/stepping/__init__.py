"""From scenarios to episodes, one step at a time, for the Gymnasium environments."""
