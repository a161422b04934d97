# The paper's own signal: LEDs take turns to send their id, and the bag holds the photodiode's raw samples.
format: 1
extends: demo
flaws: {slope_deg: 0.5, pitch_deg: 0.3, mount_deg: 1, mount: 0.02, delay: 0.05}
site:
  signal: {scheme: tdm, chip_rate_hz: 10000, id_bits: 4, slots: 5, packets_per_slot: 8}
  leds:
    - {id: 1, position: [1, 1, 3], slot: 0, diameter: 0.3}
    - {id: 2, position: [1, 4, 3], slot: 1, diameter: 0.3}
    - {id: 3, position: [4, 4, 3], slot: 2, diameter: 0.3}
    - {id: 4, position: [4, 1, 3], slot: 3, diameter: 0.3}
    - {id: 5, position: [2.5, 2.5, 3], slot: 4, diameter: 0.3}
photodiode:
  samples: {sample_rate: 96000, snr_db: 13.6, ambient: 0.2, flicker: 0.02, bandwidth_hz: 30000, clip: [0, 2]}
