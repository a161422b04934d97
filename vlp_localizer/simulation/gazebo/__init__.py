"""A scenario as a Gazebo world, the sensors that Gazebo lacks, and a way to step it."""
