# A drone with a consumer IMU and no odometry. It sees fewer than three lamps for three quarters of the flight,
# and none from 20 to 22 s.
format: 1
seed: 5
flaws: {mount_deg: 1, mount: 0.02, delay: 0.05}
site:
  signal: {scheme: tones}
  position_sigma: 0.002
  grids:
    - first: [1.5, 1, 4]
      count: [4, 3]
      step: [3, 3]
      tones: [2050, 3790, 7010, 2970, 5490, 2320, 4290, 7930, 3350, 6200, 2620, 4850]
      led: {diameter: 0.22}
receiver:
  camera: {width: 1280, height: 960, fx: 735, row_rate_hz: 30000, exposure: 0.00003}
  imu: {mount: {xyz: [0.03, 0, -0.02], rpy_deg: [180, 0, 90]}}
errors: {position: 0.002}
world: {blackouts: [[20, 22]]}
route:
  waypoints: [[3, 2.5], [10, 1.3], [10, 4.2], [2, 4.2], [2, 6.7], [10, 6.7], [7, 1.5], [3, 6], [3, 2.5], [9, 2.5]]
  speed: 1
  turn_radius: 0.7
  flying: true
  height: 1.2
  climb: 0.3
  wobble_deg: 2
camera: {rate_hz: 20, encoding: jpeg}
odometry: {enabled: false}
