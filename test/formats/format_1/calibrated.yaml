format: 1
camera:
  calibration: calibration.yaml
