# The outcome of one picture, or of one set of readings when there is no camera.

std_msgs/Header header
string status  # ok, too_few_leds, collinear, ambiguous, bad_fit, lost or bad_input
string detail  # why there is no pose, and what to do
string method  # how the pose was found; empty when there is none
int32[] leds   # the LEDs that went into it
