# How far the pose of the same stamp can be trusted.

std_msgs/Header header
string status              # as in Status; any but ok has no pose
float64 protection_radius  # metres that the horizontal error exceeds in at most 1 pose of 1,000; infinite if not known
float64 blind_time         # seconds since a lamp last supported the pose; likewise
float64 blind_distance     # metres since then
int32[] rejected_leds      # measured, but left out of the pose
geometry_msgs/Pose[] rivals  # other places where the robot may be, the likeliest first
