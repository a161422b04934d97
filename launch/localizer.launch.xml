<?xml version="1.0"?>
<!-- The localizer on a robot, and with photodiode:=true the node that turns ADC samples into RSS. -->
<launch>
  <arg name="site" description="The site file. config/site.yaml is an example."/>
  <arg name="receiver" description="The receiver file. config/receiver.yaml is an example."/>
  <arg name="params_file" default="$(find-pkg-share vlp_localizer)/config/localizer.yaml"
       description="The localizer's parameters."/>
  <arg name="defaults_file" default="$(var params_file)" description="Parameters that params_file may override."/>
  <arg name="image" default="camera/image_raw" description="The picture topic, without /compressed."/>
  <arg name="camera_info" default="camera/camera_info" description="The camera info topic."/>
  <arg name="photodiode" default="false" description="Also start vlp_photodiode."/>
  <arg name="photodiode_params_file" default="$(find-pkg-share vlp_localizer)/config/photodiode.yaml"
       description="Its parameters."/>
  <arg name="namespace" default="" description="The robot's namespace. TF moves into it too, as in nav2."/>
  <arg name="use_sim_time" default="false" description="Take the time from /clock."/>
  <arg name="autostart" default="true" description="false: wait for a lifecycle manager."/>
  <arg name="rviz" default="false" description="Also start RViz."/>

  <node pkg="vlp_localizer" exec="vlp_localizer" name="vlp_localizer" namespace="$(var namespace)" output="screen">
    <param from="$(var defaults_file)"/>
    <param from="$(var params_file)"/>
    <param name="site" value="$(var site)"/>
    <param name="receiver" value="$(var receiver)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="autostart" value="$(var autostart)"/>
    <remap from="camera/image_raw" to="$(var image)"/>
    <remap from="camera/camera_info" to="$(var camera_info)"/>
    <remap from="/tf" to="tf"/>
    <remap from="/tf_static" to="tf_static"/>
  </node>

  <node pkg="vlp_localizer" exec="vlp_photodiode" name="vlp_photodiode" namespace="$(var namespace)"
        output="screen" if="$(var photodiode)">
    <param from="$(var photodiode_params_file)"/>
    <param name="site" value="$(var site)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>

  <node pkg="rviz2" exec="rviz2" namespace="$(var namespace)" if="$(var rviz)"
        args="-d $(find-pkg-share vlp_localizer)/config/localizer.rviz">
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="/tf" to="tf"/>
    <remap from="/tf_static" to="tf_static"/>
  </node>
</launch>
