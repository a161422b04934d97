"""Fits the LEDs' beams and the receiver to a recording. `calibration.calibrate` is the entry."""
