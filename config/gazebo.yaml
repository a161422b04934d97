# The course of `make gazebo` and gazebo.launch.xml: a scenario, as for `vlp simulate`. See docs/gazebo.md.
format: 1
seed: 1
site:
  signal: {scheme: none}    # Gazebo draws no stripes, so RSS and geometry tell the lamps apart
  position_sigma: 0.003
  grids:
    - {first: [1.2, 1.1, 3], count: [4, 3], step: [2.2, 1.9], led: {diameter: 0.2}}
receiver:
  camera:
    width: 640
    height: 480
    fx: 280
    fy: 280
    cx: 319.5
    cy: 239.5
    mount: {xyz: [0.05, 0, 0.25], rpy_deg: [0, 0, 90]}
  photodiode: {offset: [0.02, 0, 0], fov_deg: 60, rss_sigma: 0.05}
  imu: {mount: {xyz: [-0.05, 0, 0.15]}}

# How the world differs from the site and the receiver, which are all that the localizer is told.
flaws: {slope_deg: 0.5, mount_deg: 1, mount: 0.02, delay: 0.05}
errors: {position: 0.003, gain: 0.03, semi_angle_deg: 1}
world:
  clutter:
    - {position: [4.5, 2.0, 3], diameter: 0.15}                # a plain lamp
    - {position: [6.7, 4.0, 3], shape: tube, diameter: 0.06}   # a fluorescent tube

route:
  waypoints: [[1.6, 1.6], [7.4, 1.4], [7.2, 4.6], [5, 4.6], [4, 2.4], [3, 4.6], [1.4, 4.6], [1.4, 2.8], [4.8, 3.4]]
  speed: 0.7
  turn_rate_deg: 90
camera: {rate_hz: 10}
photodiode: {noise: 0.02}
odometry: {scale_error: 0.02, turn_error: 0.01, drift_deg_per_m: 0.8, noise: 0.003, yaw_noise_deg: 0.2}
