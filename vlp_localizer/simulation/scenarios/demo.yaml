# The paper's room: five LEDs told apart by tone, a wide distorted lens, and lights that are not LEDs.
format: 1
seed: 1
flaws: {slope_deg: 0.5, pitch_deg: 0.3, mount_deg: 1, mount: 0.02, delay: 0.05}
site:
  signal: {scheme: tones}
  position_sigma: 0.002
  leds:
    - {id: 1, position: [1, 1, 3], tone_hz: 3100, diameter: 0.3}
    - {id: 2, position: [1, 4, 3], tone_hz: 3750, diameter: 0.3}
    - {id: 3, position: [4, 4, 3], tone_hz: 4500, diameter: 0.3}
    - {id: 4, position: [4, 1, 3], tone_hz: 5400, diameter: 0.3}
    - {id: 5, position: [2.5, 2.5, 3], tone_hz: 6550, diameter: 0.3}
receiver:
  camera:
    width: 1280
    height: 960
    fx: 520
    fy: 520
    cx: 643.2
    cy: 477.1
    distortion: {model: plumb_bob, coefficients: [-0.12, 0.025, 0.0004, -0.0003, -0.0015]}
    row_rate_hz: 30000
    exposure: 0.00004
    mount: {xyz: [0.1, 0, 0.3], rpy_deg: [0, 0, 90]}
  photodiode: {offset: [0.01, 0, 0], fov_deg: 60, rss_sigma: 0.05}
errors: {position: 0.001, gain: 0.02, semi_angle_deg: 1}
world:
  clock_error: 0.004
  clock_spread: 0.004
  clutter:
    - {position: [2.4, 0.7, 3], diameter: 0.12, brightness: 3}                          # a spot lamp
    - {position: [2.6, 4.4, 3], shape: tube, diameter: 0.06, brightness: 0.9}           # a fluorescent tube
    - {position: [5, 2.5, 2.3], shape: tube, length: 1.2, diameter: 0.7, normal: [-1, 0, 0], brightness: 0.35, uneven: 0.5}  # a window
    - {position: [0.4, 2.6, 2.8], diameter: 0.04, brightness: 0.6}                      # an indicator
route:
  waypoints: [[1.5, 1.4], [3.6, 1.4], [3.6, 3.6], [1.4, 3.6], [1.4, 2.3], [2.8, 2.3]]
  speed: 0.55
  turn_radius: 0.35
  wobble_deg: 0.7
camera: {rate_hz: 10}
photodiode: {rate_hz: 23, noise: 0.01}
odometry: {scale_error: 0.02, drift_deg_per_m: 0.8, noise: 0.003, yaw_noise_deg: 0.2}
