# A receiver: the sensors on the robot. This one is the robot of `vlp demo`.
# Either section may be left out. docs/files.md lists every key.
format: 1

camera:
  # Leave out the size, intrinsics and distortion to take them from CameraInfo, or give `calibration: FILE`.
  width: 1280
  height: 960
  fx: 520
  fy: 520
  cx: 643.2                # pixel (0, 0) is the centre of the top-left pixel
  cy: 477.1
  distortion: {model: plumb_bob, coefficients: [-0.12, 0.025, 0.0004, -0.0003, -0.0015]}
  row_rate_hz: 30000       # rows read per second; leave out for a global shutter
  readout: rows            # top to bottom; or columns, rows_reversed, columns_reversed
  exposure: 0.00004        # seconds; under half the period of the highest tone, or the stripes fade
  pixel_sigma: 0.5         # error of a lamp's centre
  time_offset: 0           # added to a stamp, gives the middle of the middle row's exposure
  # The optical frame in the base frame. All zeros looks straight up. Leave out to take it from TF.
  mount: {xyz: [0.1, 0, 0.3], rpy_deg: [0, 0, 90]}

photodiode:
  offset: [0.01, 0, 0]     # from the camera, in the optical frame: x right, y down, z forward
  normal: [0, 0, 1]
  fov_deg: 60              # half-angle
  rss_sigma: 0.05          # relative error of a strong LED's RSS, model error included
  time_offset: 0
