"""Setting up a building: plan, survey, calibrate and doctor."""
