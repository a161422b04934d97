format: 1
signal: {scheme: tdm, chip_rate_hz: 10000, id_bits: 4, slots: 3, packets_per_slot: 2}
leds: leds.csv
