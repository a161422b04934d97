# A 24 x 15 m hall under 50 ordinary lamps, which send nothing. They hang on a 3 m grid, 2 cm off it, with four gaps.
format: 1
seed: 2
flaws: {slope_deg: 0.5, pitch_deg: 0.3, mount_deg: 1, mount: 0.02, delay: 0.05}
site:
  signal: {scheme: none}
  grids:
    - first: [0, 0, 3.5]
      count: [9, 6]
      step: [3, 3]
      scatter: 0.02
      gaps: [6, 20, 33, 39]
      led: {steady: true, size: [1.2, 0.3], yaw_deg: 90}
receiver:
  camera:
    width: 640
    height: 480
    fx: 300
    mount: {xyz: [0.1, 0, 0.3], rpy_deg: [0, 0, 90]}
route:
  waypoints: [[0.5, 1.5], [23.5, 1.5], [23.5, 7.5], [0.5, 7.5], [0.5, 13.5], [23.5, 13.5], [16.5, 1.5], [1.5, 4.5]]
  speed: 1.0
camera: {rate_hz: 5, encoding: jpeg, missed: 0.05, strays: 0.5, imaging: {background: 110, brightness: 2000}}
odometry: {scale_error: 0.02, drift_deg_per_m: 0.5, noise: 0.005, yaw_noise_deg: 0.2}
