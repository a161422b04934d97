"""Observation to pose, for batches of epochs. `solve.solve` is the way in."""
