# Every parameter of vlp_photodiode, at its default. docs/node.md has the serial line format.
/**:
  ros__parameters:
    site: ""              # the launch files set it
    autostart: true

    window: 0.1           # seconds of samples in each reading
    rate: 0.0             # readings a second; 0: the windows abut
    model_sigma: 0.05     # the light model's relative error, part of each reading's sigma

    # With no port and no card, samples come from the topic photodiode/samples and the rest is unused.
    serial_port: ""       # a name under /dev/serial/by-id/ survives unplugging
    baud_rate: 921600     # firmware/sampler: 1000000, with a sample_rate of 15625 and a clip_high of 1023
    sound_card: ""        # part of its name, or default; needs `pip install sounddevice`
    sound_channel: 1
    sound_invert: false   # the card gives less for more light, which matters under tdm
    sample_rate: 0.0      # hertz; 0: 48,000 for a sound card
    clip_low: 0.0         # the ADC's range, such as 0 and 4095; both 0: not known
    clip_high: 0.0
    frame_id: photodiode
