<?xml version="1.0"?>
<!-- The Gazebo robot, the localizer and nav2 (Jazzy or later). The other arguments of gazebo.launch.xml apply too. -->
<launch>
  <arg name="out" default="vlp_gazebo" description="A folder for the generated world, map, site and receiver."/>
  <arg name="params_file" default="$(find-pkg-share vlp_localizer)/config/gazebo_nav2.yaml"
       description="The parameters of nav2 and of the localizer."/>

  <group>
    <include file="$(find-pkg-share vlp_localizer)/launch/gazebo.launch.xml">
      <arg name="follow" value="false"/>
      <arg name="localizer" value="false"/>
    </include>
  </group>

  <set_parameter name="use_sim_time" value="true"/>
  <include file="$(find-pkg-share vlp_localizer)/launch/nav2.launch.xml">
    <arg name="map" value="$(var out)/map.yaml"/>
    <arg name="site" value="$(var out)/site.yaml"/>
    <arg name="receiver" value="$(var out)/receiver.yaml"/>
    <arg name="use_sim_time" value="true"/>
  </include>

  <node pkg="nav2_planner" exec="planner_server" output="screen"><param from="$(var params_file)"/></node>
  <node pkg="nav2_controller" exec="controller_server" output="screen"><param from="$(var params_file)"/></node>
  <node pkg="nav2_behaviors" exec="behavior_server" output="screen"><param from="$(var params_file)"/></node>
  <node pkg="nav2_bt_navigator" exec="bt_navigator" output="screen"><param from="$(var params_file)"/></node>
  <node pkg="nav2_lifecycle_manager" exec="lifecycle_manager" name="lifecycle_manager_navigation" output="screen">
    <param name="node_names" value="controller_server,planner_server,behavior_server,bt_navigator" value-sep=","/>
    <param name="autostart" value="true"/>
  </node>
</launch>
