# The strength of one LED at the photodiode. A driver that fills only id and rss works.

uint8 CLIPPED=1

int32 id -1                    # the LED; -1 when unknown
int32 channel -1               # its tone in whole hertz, or its slot; -1 when unknown
float64 rss                    # linear, in any unit, with ambient light removed
float64 sigma                  # relative error, model error included; 0: the receiver file's rss_sigma
builtin_interfaces/Time stamp  # the middle of the measurement; zero: the header's
float32 duration               # of the measurement, in seconds
uint8 flags
