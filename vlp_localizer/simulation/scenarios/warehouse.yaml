# Three aisles under an 8 m ceiling. Racks leave one line of lamps in view, and each tone serves several lamps.
# The robot starts in the cross aisle, drives at 1.5 m/s, and is carried 3 m along the last aisle.
# A 0.45 m high-bay lamp is about 40 px tall, so the lowest tone shows four stripes.
format: 1
seed: 3
flaws: {slope_deg: 0.5, pitch_deg: 0.3, mount_deg: 1, mount: 0.02, delay: 0.05}
site:
  signal: {scheme: tones}
  position_sigma: 0.01
  leds:
    - {id: 1, position: [0, 0, 8], tone_hz: 3000, diameter: 0.45}
    - {id: 2, position: [4, 0, 8], tone_hz: 4390, diameter: 0.45}
    - {id: 3, position: [8, 0, 8], tone_hz: 6430, diameter: 0.45}
    - {id: 4, position: [12, 0, 8], tone_hz: 3410, diameter: 0.45}
    - {id: 5, position: [16, 0, 8], tone_hz: 4990, diameter: 0.45}
    - {id: 6, position: [20, 0, 8], tone_hz: 7300, diameter: 0.45}
    - {id: 7, position: [24, 0, 8], tone_hz: 3870, diameter: 0.45}
    - {id: 11, position: [0, 5, 8], tone_hz: 5660, diameter: 0.45}
    - {id: 12, position: [4, 5, 8], tone_hz: 3870, diameter: 0.45}
    - {id: 13, position: [8, 5, 8], tone_hz: 7300, diameter: 0.45}
    - {id: 14, position: [12, 5, 8], tone_hz: 3000, diameter: 0.45}
    - {id: 15, position: [16, 5, 8], tone_hz: 6430, diameter: 0.45}
    - {id: 16, position: [20, 5, 8], tone_hz: 4990, diameter: 0.45}
    - {id: 17, position: [24, 5, 8], tone_hz: 4390, diameter: 0.45}
    - {id: 21, position: [0, 10, 8], tone_hz: 4990, diameter: 0.45}
    - {id: 22, position: [4, 10, 8], tone_hz: 6430, diameter: 0.45}
    - {id: 23, position: [8, 10, 8], tone_hz: 3870, diameter: 0.45}
    - {id: 24, position: [12, 10, 8], tone_hz: 4390, diameter: 0.45}
    - {id: 25, position: [16, 10, 8], tone_hz: 7300, diameter: 0.45}
    - {id: 26, position: [20, 10, 8], tone_hz: 5660, diameter: 0.45}
    - {id: 27, position: [24, 10, 8], tone_hz: 3410, diameter: 0.45}
receiver:
  camera:
    width: 1280
    height: 960
    fx: 700
    distortion: {model: plumb_bob, coefficients: [-0.06, 0.01, 0, 0, 0]}
    row_rate_hz: 30000
    exposure: 0.00003
    mount: {xyz: [0.2, 0, 0.4]}
  photodiode: {offset: [0.02, 0, 0], fov_deg: 45, rss_sigma: 0.05}
errors: {position: 0.01, gain: 0.03}
world:
  clock_spread: 0.005
  boxes:
    - {low: [2.5, -3.6, 0], high: [21.5, -1.4, 6.5]}
    - {low: [2.5, 1.4, 0], high: [21.5, 3.6, 6.5]}
    - {low: [2.5, 6.4, 0], high: [21.5, 8.6, 6.5]}
    - {low: [2.5, 11.4, 0], high: [21.5, 13.6, 6.5]}
route:
  waypoints:
    - [0.5, 2.5]
    - [0.5, 0]
    - [23.3, 0]
    - [23.3, 5]
    - [0.7, 5]
    - [0.7, 10]
    - [9, 10]
    - carry: {to: [12, 10], seconds: 2}
    - [21, 10]
  speed: 1.5
  turn_radius: 0.6
camera: {rate_hz: 10, encoding: jpeg}
odometry: {scale_error: 0.015, drift_deg_per_m: 0.2, noise: 0.003, yaw_noise_deg: 0.1}
