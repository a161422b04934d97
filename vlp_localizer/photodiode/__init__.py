"""Photodiode samples to the strength of each LED or channel."""
