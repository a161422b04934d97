# Fixes into robot_localization, for ekf.launch.xml. The EKF publishes map to odom.
/**/vlp_localizer:
  ros__parameters:
    tf_broadcast: false

/**/ekf_map:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    publish_tf: true
    map_frame: map
    odom_frame: odom
    base_link_frame: base_footprint  # the frame that the localizer locates
    world_frame: map

    # A fix is stamped with its picture's time, so it arrives after newer odometry.
    smooth_lagged_data: true
    history_length: 1.0

    # Order: x y z, roll pitch yaw, then their velocities, then the linear accelerations.
    odom0: odom
    odom0_config: [false, false, false, false, false, false,
                   true, true, false, false, false, true,
                   false, false, false]
    odom0_queue_size: 10

    # Not vlp/pose: that already holds the odometry, which would count twice.
    pose0: vlp/fix
    pose0_config: [true, true, false, false, false, true,
                   false, false, false, false, false, false,
                   false, false, false]
    pose0_differential: false
    pose0_queue_size: 10
