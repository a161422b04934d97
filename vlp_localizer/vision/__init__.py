"""From a picture to blobs, each with the channels that its stripes may show.

Inside this package a *row* is a line of pixels exposed together, whichever way the sensor is read.
"""
