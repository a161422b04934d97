# One bright spot in a picture.

uint8 STRIPED=1
uint8 SATURATED=2
uint8 USED=4        # it went into the pose

int32 id -1         # the LED; -1 when unknown
string channel      # the tone, code or slot that its stripes show; empty when unknown
float64 u           # pixels as measured, distortion included
float64 v
float32 size        # pixels along the readout
float32 rate_hz     # the tone or chip rate that its stripes show; 0 when none
float32 contrast    # depth of its stripes, 0 to 1
float64 rss         # at the picture's time; 0 when not heard
float32 residual    # pixels from where the pose puts the LED; -1 when there is no pose or no id
uint8 flags
