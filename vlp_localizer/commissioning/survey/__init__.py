"""LED positions from a drive, by sparse bundle adjustment. `pipeline.survey` reads like the method."""
