# The building of docs/tutorial.md. Three of its six lamps have been measured; the others are off the drawing.
# The lamps differ in gain and beam, and the sensors are not quite where and when the receiver file says.
format: 1
seed: 6
flaws: {slope_deg: 0.5, pitch_deg: 0.3, mount_deg: 0, mount: 0, delay: 0.05}   # true_receiver has the mount error
site:
  signal: {scheme: tones}
  position_sigma: 0.002
  leds:
    - {id: 1, position: [1, 1, 3], tone_hz: 3100, diameter: 0.35}
    - {id: 2, position: [3.08, 0.94, 2.92], tone_hz: 4400, diameter: 0.35}
    - {id: 3, position: [5, 1, 3], tone_hz: 6250, diameter: 0.35}
    - {id: 4, position: [0.93, 3.55, 3.06], tone_hz: 5250, diameter: 0.35}
    - {id: 5, position: [3, 3.5, 3], tone_hz: 7400, diameter: 0.35}
    - {id: 6, position: [5.11, 3.42, 2.88], tone_hz: 3700, diameter: 0.35}
receiver:
  camera:
    width: 800
    height: 600
    fx: 300
    row_rate_hz: 30000
    exposure: 0.00004
    mount: {xyz: [0.1, 0, 0.3], rpy_deg: [0, 0, 90]}
  photodiode: {offset: [0.02, 0, 0]}
true_receiver:
  camera: {mount: {xyz: [0.12, 0.01, 0.3], rpy_deg: [0.6, -0.4, 91]}}
  photodiode: {offset: [0.05, -0.02, 0], time_offset: 0.05}
errors: {gain: 0.25, semi_angle_deg: 7, anchors: [1, 3, 5]}
world: {clock_spread: 0.003}
route:
  waypoints: [[1.2, 1], [4.8, 1], [4.8, 3.5], [1.2, 3.5], [1.2, 2.2], [4, 2.2], [3, 0.9], [3, 3.6]]
  speed: 0.7
  wobble_deg: 0.3
camera: {rate_hz: 5, encoding: jpeg}
photodiode: {noise: 0.02}
odometry: {scale_error: 0.02, drift_deg_per_m: 0.5, noise: 0.003, yaw_noise_deg: 0.2}
