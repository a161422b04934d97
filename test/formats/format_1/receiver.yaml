format: 1
camera:
  width: 64
  height: 48
  fx: 50
  fy: 51
  cx: 31.5
  cy: 23.25
  distortion: {model: plumb_bob, coefficients: [-0.1, 0.01, 0, 0, 0]}
  row_rate_hz: 30000
  readout: columns_reversed
  exposure: 5e-5
  pixel_sigma: 0.3
  rectified: false
  mask: mask.png
  time_offset: -0.01
  mount: {xyz: [0.1, 0, 0.3], rpy_deg: [0, 0, 90]}
photodiode:
  offset: [0.01, 0, 0]
  normal: [0, 0.1, 1]
  fov_deg: 70
  response_order: 1.5
  rss_sigma: 0.03
  rss_noise: 0.001
  min_rss: 0.002
  rss_scale: 2.5
  rss_scale_sigma: 0.04
  time_offset: 0.004
