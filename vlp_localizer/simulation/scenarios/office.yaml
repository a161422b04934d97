# The office of docs/tutorial.md: twelve twin-tube fittings, 4 m apart, seen at normal exposure. They send nothing.
format: 1
seed: 5
flaws: {slope_deg: 0.5, pitch_deg: 0.3, mount_deg: 1, mount: 0.02, delay: 0.05}
site:
  signal: {scheme: none}
  grids:
    - first: [0, 0, 3.5]
      count: [4, 3]
      step: [4, 4]
      scatter: 0.03
      led: {steady: true, size: [1.2, 0.25], yaw_deg: 90, meta: {tubes: 2, glow: 0.1}}
receiver:
  camera:
    width: 640
    height: 480
    fx: 260
    mount: {xyz: [0.1, 0, 0.3], rpy_deg: [0, 0, 90]}
route:
  waypoints: [[0.5, 1.8], [11.5, 1.8], [11.5, 6.2], [0.5, 6.2], [0.5, 1], [4, 1]]
  speed: 0.9
camera: {rate_hz: 4, encoding: jpeg, imaging: {background: 110, brightness: 2000}}
odometry: {scale_error: 0.02, drift_deg_per_m: 0.5, noise: 0.005, yaw_noise_deg: 0.2, start: [0.5, 1.8]}
