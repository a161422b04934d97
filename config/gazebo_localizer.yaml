# The localizer in Gazebo. localizer.yaml lists the other parameters.
/**:
  ros__parameters:
    # Metres. The tracker learns this robot's drift so well that, at the default, it laps the room in the dark.
    lost_sigma: 0.05
