"""The nodes and commands that put the localizer on a robot in Gazebo."""
