# A camera alone, under round, square and tube lamps that repeat on/off codes. Pictures arrive as JPEG.
format: 1
extends: demo
flaws: {slope_deg: 0.5, pitch_deg: 0.3, mount_deg: 1, mount: 0.02, delay: 0.05}
site:
  signal: {scheme: codes, chip_rate_hz: 12000}
  leds:
    - {id: 1, position: [1, 1, 3], code: "10101111011000", diameter: 0.3}
    - {id: 2, position: [1, 4, 3], code: "10101111000000", diameter: 0.3, meta: {uneven: 0.4}}
    - {id: 3, position: [4, 4, 3], code: "10101100110011", diameter: 0.3, meta: {shape: square}}
    - {id: 4, position: [4, 1, 3], code: "10101000111001", diameter: 0.3, meta: {shape: square, yaw_deg: 30}}
    - {id: 5, position: [2.5, 2.5, 3], code: "10101001001110", diameter: 0.2, meta: {shape: tube, length: 0.6}}
receiver: {photodiode: null}
camera: {encoding: jpeg}
