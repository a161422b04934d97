format: 1
signal: {scheme: codes, chip_rate_hz: 8000}
leds:
  - {id: 10, position: [0, 0, 2.5], code: "0010111"}
  - {id: 11, position: [2, 0, 2.5], code: "1100010"}
