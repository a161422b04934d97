# In place of AMCL, for nav2.launch.xml. localizer.yaml lists the other parameters.
/**/vlp_localizer:
  ros__parameters:
    odom_frame_id: odom
    tf_broadcast: true
    transform_tolerance: 1.0
    stop_tf_when_lost: true
    lost_sigma: 0.5
    # Without odometry, these let the robot start from two LEDs, or from one row. A robot that rocks loses accuracy by `level`.
    # level: true
    # height: 0.0   # z of the base frame above the site's origin
