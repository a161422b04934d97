<?xml version="1.0"?>
<!-- Plays a bag into the localizer, on the bag's time. The other arguments of localizer.launch.xml apply too. -->
<launch>
  <arg name="bag" description="An MCAP, sqlite3 or ROS 1 bag."/>
  <arg name="site" description="The site file."/>
  <arg name="receiver" description="The receiver file."/>
  <arg name="rate" default="1.0" description="Times real time."/>
  <arg name="loop" default="false" description="Start again at the end."/>
  <arg name="namespace" default="" description="Of the player and the localizer."/>

  <include file="$(find-pkg-share vlp_localizer)/launch/localizer.launch.xml">
    <arg name="site" value="$(var site)"/>
    <arg name="receiver" value="$(var receiver)"/>
    <arg name="use_sim_time" value="true"/>
  </include>

  <let name="loop_flag" value="--loop" if="$(var loop)"/>
  <let name="loop_flag" value="--no-loop" unless="$(var loop)"/>
  <node pkg="vlp_localizer" exec="vlp_play" namespace="$(var namespace)" output="screen"
        args="$(var bag) --clock --rate $(var rate) $(var loop_flag)">
    <remap from="/tf" to="tf"/>
    <remap from="/tf_static" to="tf_static"/>
  </node>
</launch>
