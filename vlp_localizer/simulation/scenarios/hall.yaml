# A 12 x 8 m hall with LEDs 3 m apart and a camera that sees 38 degrees to each side: mostly one or two LEDs.
# The odometry is 2 % long and drifts, 2 % of ids are wrong, and the lights go out for 12 s.
format: 1
seed: 2
flaws: {slope_deg: 0.5, pitch_deg: 0.3, mount_deg: 1, mount: 0.02, delay: 0.05}
site:
  signal: {scheme: tones}
  position_sigma: 0.003
  grids:
    - first: [1.5, 1, 3]
      count: [4, 3]
      step: [3, 3]
      tones: [2050, 3790, 7010, 2970, 5490, 2320, 4290, 7930, 3350, 6200, 2620, 4850]
      led: {diameter: 0.22}
receiver:
  camera: {width: 1280, height: 960, fx: 819, row_rate_hz: 30000, exposure: 0.00003}
  photodiode: {offset: [0.01, 0, 0], fov_deg: 38, rss_sigma: 0.05}
errors: {position: 0.002, gain: 0.02}
world: {blackouts: [[50, 62]], clock_spread: 0.005}
route:
  waypoints: [[3, 1.2], [10.3, 1.2], [10.3, 4.2], [1.8, 4.2], [1.8, 6.8], [10.3, 6.8], [10.3, 2.6], [3, 2.6]]
  speed: 0.5
camera: {rate_hz: 10, wrong_ids: 0.02, encoding: jpeg}
odometry: {scale_error: 0.02, drift_deg_per_m: 0.5, noise: 0.003, yaw_noise_deg: 0.15, start: [-4, 7], start_yaw_deg: 125}
