<?xml version="1.0"?>
<!-- In place of nav2_bringup's localization_launch.py: the map server, the localizer and their manager. -->
<launch>
  <arg name="map" description="nav2's map.yaml, in the same frame as the site."/>
  <arg name="site" description="The site file."/>
  <arg name="receiver" description="The receiver file."/>
  <arg name="params_file" default="$(find-pkg-share vlp_localizer)/config/nav2.yaml"
       description="Your nav2 parameter file. Its amcl and vlp_localizer sections are read."/>
  <arg name="namespace" default="" description="The robot's namespace."/>
  <arg name="use_sim_time" default="false" description="Take the time from /clock."/>
  <arg name="autostart" default="true" description="The manager activates both nodes at once."/>

  <!-- The group keeps the localizer's autostart from replacing the manager's. -->
  <group>
    <include file="$(find-pkg-share vlp_localizer)/launch/localizer.launch.xml">
      <arg name="site" value="$(var site)"/>
      <arg name="receiver" value="$(var receiver)"/>
      <arg name="defaults_file" value="$(find-pkg-share vlp_localizer)/config/nav2.yaml"/>
      <arg name="autostart" value="false"/>
    </include>
  </group>

  <node pkg="nav2_map_server" exec="map_server" name="map_server" namespace="$(var namespace)" output="screen">
    <param from="$(var params_file)"/>
    <param name="yaml_filename" value="$(var map)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>

  <node pkg="nav2_lifecycle_manager" exec="lifecycle_manager" name="lifecycle_manager_localization"
        namespace="$(var namespace)" output="screen">
    <param name="node_names" value="map_server,vlp_localizer" value-sep=","/>
    <param name="autostart" value="$(var autostart)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
</launch>
