"""The simulations of the eCA-RSSR paper, run again."""
