"""How far an estimated trajectory is from the truth: figures, a report and plots."""
