<?xml version="1.0"?>
<!-- The localizer's single-frame fixes into robot_localization's EKF, which publishes map to odom. -->
<launch>
  <arg name="site" description="The site file."/>
  <arg name="receiver" description="The receiver file."/>
  <arg name="params_file" default="$(find-pkg-share vlp_localizer)/config/ekf.yaml"
       description="The parameters of both nodes."/>
  <arg name="namespace" default="" description="The robot's namespace."/>
  <arg name="use_sim_time" default="false" description="Take the time from /clock."/>

  <include file="$(find-pkg-share vlp_localizer)/launch/localizer.launch.xml">
    <arg name="site" value="$(var site)"/>
    <arg name="receiver" value="$(var receiver)"/>
  </include>

  <node pkg="robot_localization" exec="ekf_node" name="ekf_map" namespace="$(var namespace)" output="screen">
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="odometry/filtered" to="odometry/map"/>
    <remap from="/tf" to="tf"/>
    <remap from="/tf_static" to="tf_static"/>
  </node>
</launch>
