# Every parameter of vlp_photodiode, at its default. docs/node.md has the serial line format.
/**:
  ros__parameters:
    site: ""              # the launch files set it
    autostart: true

    window: 0.1           # seconds of samples in each reading
    rate: 0.0             # readings a second; 0: the windows abut
    model_sigma: 0.05     # the light model's relative error, part of each reading's sigma

    # With no port, samples come from the topic photodiode/samples and the rest is unused.
    serial_port: ""       # a name under /dev/serial/by-id/ survives unplugging
    baud_rate: 921600
    sample_rate: 0.0      # hertz
    clip_low: 0.0         # the ADC's range, such as 0 and 4095; both 0: not known
    clip_high: 0.0
    frame_id: photodiode
