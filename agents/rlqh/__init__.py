"""Where release 0.1 kept RL-QH. Files from `RLQH.save` name its classes here."""
