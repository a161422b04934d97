# A site: where the LEDs are and what they send. This one is the room of `vlp demo`.
# Metres and hertz; z is up. docs/files.md lists every key.
format: 1
frame_id: map
signal: {scheme: tones}   # tones, codes, tdm or none
position_sigma: 0.002     # how well the positions were measured, per axis; `vlp survey` finds them for you

# position: the centre of the lamp's shining face.
# tone_hz:  the rate of its 50 % square wave; `vlp plan` picks tones that do not clash.
# diameter: optional; tells `vlp plan` and `vlp doctor` how many stripes it shows.
# An LED may also have gain, semi_angle_deg and normal, which `vlp calibrate` fits.
leds:
  - {id: 1, position: [1, 1, 3], tone_hz: 3100, diameter: 0.3}
  - {id: 2, position: [1, 4, 3], tone_hz: 3750, diameter: 0.3}
  - {id: 3, position: [4, 4, 3], tone_hz: 4500, diameter: 0.3}
  - {id: 4, position: [4, 1, 3], tone_hz: 5400, diameter: 0.3}
  - {id: 5, position: [2.5, 2.5, 3], tone_hz: 6550, diameter: 0.3}
