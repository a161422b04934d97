std_msgs/Header header  # the picture's
Detection[] detections
