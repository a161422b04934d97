"""The frames of a simulated robot, which are also the defaults in the bags that we write."""

ODOM_FRAME = "odom"
BASE_FRAME = "base_footprint"
OPTICAL_FRAME = "camera_optical_frame"
PHOTODIODE_FRAME = "photodiode"
IMU_FRAME = "imu_link"
