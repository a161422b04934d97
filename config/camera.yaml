# For camera.launch.xml. Controls have the names that `v4l2-ctl --list-ctrls` prints. The driver passes over
# those that the camera lacks, and puts those that are not named here back to their defaults.
/**:
  ros__parameters:
    image_size: [640, 480]    # the row rate and the calibration hold for one size only
    pixel_format: YUYV
    output_encoding: mono8
    # gain: 32                # as found with `vlp view --gain`
    power_line_frequency: 0
    focus_automatic_continuous: false
    focus_auto: false         # the same, on older kernels
