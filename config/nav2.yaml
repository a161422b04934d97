# In place of AMCL. nav2.launch.xml loads this, and then your params_file. localizer.yaml lists the other parameters.
# Frames, transform_tolerance, tf_broadcast and the initial pose come from your `amcl` section, so they are not set here.
/**/vlp_localizer:
  ros__parameters:
    publish_amcl_pose: true
    # Past either limit the transform stops, and with it the robot.
    max_protection_radius: 1.0  # metres. A healthy one is near 0.1 under four lamps, 0.5 under two, and more under one
    max_blind_distance: 5.0     # metres without a lamp: a doorway, or one dead lamp in a corridor
    # state_file: ~/.ros/vlp_state.yaml
