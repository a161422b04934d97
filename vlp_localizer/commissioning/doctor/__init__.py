"""Says what is wrong with a set-up, from a short recording. `diagnosis.diagnose` is the entry."""
