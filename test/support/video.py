"""Pictures into a video of 25 frames a second."""

import cv2


def film(path, pictures, codec="MJPG"):
    writer = cv2.VideoWriter(
        str(path), cv2.CAP_FFMPEG, cv2.VideoWriter_fourcc(*codec), 25, pictures[0].shape[::-1]
    )
    for picture in pictures:
        writer.write(cv2.cvtColor(picture, cv2.COLOR_GRAY2BGR))
    writer.release()
    return path
