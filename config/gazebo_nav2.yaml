# nav2 for the Gazebo robot, in gazebo_nav2.launch.xml. It has no lidar, so obstacles come from the map alone.
amcl:  # The localizer reads this section.
  ros__parameters:
    base_frame_id: base_footprint
    transform_tolerance: 0.5

bt_navigator:
  ros__parameters:
    default_server_timeout: 1000  # milliseconds; Gazebo keeps a small computer busy
    navigators: [navigate_to_pose]
    navigate_to_pose: {plugin: "nav2_bt_navigator::NavigateToPoseNavigator"}

planner_server:
  ros__parameters:
    planner_plugins: [GridBased]
    GridBased: {plugin: "nav2_navfn_planner::NavfnPlanner"}

controller_server:
  ros__parameters:
    enable_stamped_cmd_vel: false
    controller_frequency: 10.0
    progress_checker_plugins: [progress_checker]
    progress_checker: {plugin: "nav2_controller::SimpleProgressChecker", required_movement_radius: 0.2}
    goal_checker_plugins: [goal_checker]
    goal_checker: {plugin: "nav2_controller::SimpleGoalChecker", xy_goal_tolerance: 0.1, yaw_goal_tolerance: 0.2}
    controller_plugins: [FollowPath]
    FollowPath:
      plugin: "nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController"
      desired_linear_vel: 0.5
      rotate_to_heading_angular_vel: 1.0

behavior_server:
  ros__parameters:
    enable_stamped_cmd_vel: false
    behavior_plugins: [spin, backup, wait]
    spin: {plugin: "nav2_behaviors::Spin"}
    backup: {plugin: "nav2_behaviors::BackUp"}
    wait: {plugin: "nav2_behaviors::Wait"}

global_costmap:
  global_costmap:
    ros__parameters:
      global_frame: map
      update_frequency: 1.0
      robot_radius: 0.3
      plugins: [static_layer, inflation_layer]
      static_layer: {plugin: "nav2_costmap_2d::StaticLayer"}
      inflation_layer: {plugin: "nav2_costmap_2d::InflationLayer"}

local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom  # In `map`, nav2 would drive on for seconds after the localizer is lost.
      rolling_window: true
      width: 3
      height: 3
      robot_radius: 0.3
      plugins: [inflation_layer]
      inflation_layer: {plugin: "nav2_costmap_2d::InflationLayer"}
