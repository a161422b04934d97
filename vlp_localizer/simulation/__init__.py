"""Simulated light, sensors and drives. The estimator never sees what is made here, only its output."""
