# A 12 x 8 m hall with 24 LEDs at uneven heights. The site file gives the positions of only three of them.
format: 1
seed: 4
flaws: {slope_deg: 0.5, pitch_deg: 0.3, mount_deg: 1, mount: 0.02, delay: 0.05}
site:
  signal: {scheme: tones}
  position_sigma: 0.002
  grids:
    - first: [1, 1, 3.1]
      count: [6, 4]
      step: [2, 2]
      height_spread: 0.25
      tones: [2300, 3440, 5140, 7690, 2890, 4330, 6470, 2440, 3640, 5450, 8150, 3070,
              4590, 6860, 2580, 3860, 5770, 8630, 3250, 4860, 7260, 2730, 4090, 6110]
      led: {diameter: 0.3}
receiver:
  camera:
    width: 1280
    height: 960
    fx: 620
    distortion: {model: plumb_bob, coefficients: [-0.08, 0.01, 0, 0, 0]}
    row_rate_hz: 30000
    exposure: 0.00003
    mount: {xyz: [0.1, 0, 0.3], rpy_deg: [0, 0, 90]}
  photodiode: {offset: [0.01, 0, 0]}
errors: {position: 0.001, gain: 0.03, anchors: [1, 6, 22]}
world: {clock_spread: 0.003}
route:
  waypoints: [[1, 1.5], [11, 1.5], [11, 4], [1, 4], [1, 6.5], [11, 6.5], [8, 1.5], [4, 6.5], [1.5, 2]]
  speed: 0.8
  wobble_deg: 0.3
camera: {rate_hz: 5, encoding: jpeg, wrong_ids: 0.01}
odometry: {scale_error: 0.02, drift_deg_per_m: 0.5, noise: 0.005, yaw_noise_deg: 0.2, start: [3, -2], start_yaw_deg: 70}
