# Every LED that the photodiode hears. An LED that is not heard has no reading.

std_msgs/Header header
RssReading[] readings
