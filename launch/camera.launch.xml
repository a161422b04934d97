<?xml version="1.0"?>
<!-- A USB camera at a short, manual exposure, on camera/image_raw. It needs ros-$ROS_DISTRO-v4l2-camera.
     usb_cam 0.8.1 will not do: it stamps pictures up to a second early, and its exposure parameters set
     controls that newer kernels have renamed. -->
<launch>
  <arg name="device" default="/dev/video0" description="A name under /dev/v4l/by-id/ survives unplugging."/>
  <arg name="exposure" default="1" description="In steps of 100 us. About 150 shows a calibration board."/>
  <arg name="frame_id" default="camera_optical_frame" description="z along the lens, x to the picture's right."/>
  <arg name="camera_params_file" default="$(find-pkg-share vlp_localizer)/config/camera.yaml"
       description="The picture's size, the gain and the camera's other controls."/>
  <arg name="namespace" default="" description="The robot's namespace."/>

  <node pkg="v4l2_camera" exec="v4l2_camera_node" name="driver" namespace="$(var namespace)/camera" output="screen">
    <param from="$(var camera_params_file)"/>
    <param name="video_device" value="$(var device)"/>
    <param name="camera_frame_id" value="$(var frame_id)"/>
    <!-- Under the newer and the older kernels' names. Mode 1 is manual. -->
    <param name="auto_exposure" value="1"/>
    <param name="exposure_auto" value="1"/>
    <param name="exposure_time_absolute" value="$(var exposure)"/>
    <param name="exposure_absolute" value="$(var exposure)"/>
  </node>
</launch>
