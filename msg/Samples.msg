# Evenly spaced samples of the photodiode's ADC.

std_msgs/Header header  # the time of the first sample
float64 sample_rate     # hertz
float32 clip_low        # the ADC's range; both 0 when unknown
float32 clip_high
float32[] samples       # linear in light, in any unit
