# Every parameter of vlp_localizer, at its default. docs/node.md has the ranges.
/**:
  ros__parameters:
    site: ""                      # the launch files set these two
    receiver: ""
    autostart: true               # false under a lifecycle manager
    state_file: ""                # keeps the pose and the learnt mount for the next start; empty: nowhere

    # Solving. These can change while the node runs.
    max_rate: 0.0                 # the most pictures a second to process; 0: all
    method: eca-rssr              # or ca-rssr, rssr (photodiode only), pnp (camera only)
    refine: true
    compensation_threshold: 0.06  # metres from camera to photodiode past which eCA-RSSR compensates
    height: .nan                  # the base frame's z in the map; .nan: not known. 0.0 for base_footprint
    height_sigma: 0.001
    level: false                  # the base never tilts; lets a robot without odometry start from two LEDs
    tilt_sigma_deg: 0.05          # how well level, or the odometry's tilt, holds
    max_rss_age: 0.25             # seconds from a picture past which RSS is stale

    # Tracking. These can change too.
    odometry_sigma: 0.015         # random error in metres after driving 1 m
    odometry_yaw_sigma: 0.008     # random error in radians after 1 m
    lost_sigma: 0.5               # metres of standard deviation past which the robot is lost
    max_protection_radius: 0.0    # metres of protection radius past which it is lost; 0: no limit
    max_blind_distance: 0.0       # metres without a lamp past which it is lost; 0: no limit
    tf_broadcast: true
    transform_tolerance: 1.0      # seconds by which map to odom is dated ahead
    stop_tf_when_lost: true       # nav2 reads no covariance: only this stops a lost robot

    global_frame_id: ""           # empty: the site's frame_id
    odom_frame_id: odom
    base_frame_id: ""             # empty: base_footprint, or else the frame that the odometry moves
    odom_topic: odom              # used while TF has no odometry; empty: TF only

    set_initial_pose: false
    initial_pose: {x: 0.0, y: 0.0, z: 0.0, yaw: 0.0}

    publish_amcl_pose: false      # see nav2.yaml
    seed_amcl: false              # see seed_amcl.yaml
    seed_distance: 0.5
