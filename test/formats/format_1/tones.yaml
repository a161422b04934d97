# Format 1 as released. Later releases must open these files unchanged.
format: 1
frame_id: hall
signal: {scheme: tones}
position_sigma: 1e-2
leds:
  - {id: 1, position: [1, 1, 3], tone_hz: 5300}
  - id: 2
    position: [1.25, 4.5, 2.75]
    tone_hz: 6700
    gain: 1.1
    semi_angle_deg: 45
    normal: [0, 0.1, -1]
    diameter: 0.18
    position_sigma: 0.02
    name: Café door
    meta: {circuit: B7, serial: "007"}
  - {id: 3, position: [4, 4, 3], tone_hz: 5300, enabled: false}
