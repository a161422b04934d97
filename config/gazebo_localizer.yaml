# The localizer in Gazebo. localizer.yaml lists the other parameters.
/**:
  ros__parameters:
    max_blind_distance: 1.0   # metres. With no limit, the robot laps the room in the dark
