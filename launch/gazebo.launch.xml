<?xml version="1.0"?>
<!-- A robot in Gazebo that steers by the localizer, in real time. Needs ros_gz with Gazebo Harmonic or later. -->
<launch>
  <arg name="scenario" default="$(find-pkg-share vlp_localizer)/config/gazebo.yaml"
       description="The building, the robot, their errors and the waypoints."/>
  <arg name="site" default="" description="A site file in place of the scenario's."/>
  <arg name="receiver" default="" description="A receiver file in place of the scenario's."/>
  <arg name="out" default="vlp_gazebo" description="A folder for the generated world, site and receiver."/>
  <arg name="params_file" default="$(find-pkg-share vlp_localizer)/config/gazebo_localizer.yaml"
       description="The localizer's parameters."/>
  <arg name="gui" default="true" description="false: only the server, with no display."/>
  <arg name="follow" default="true" description="false: leave cmd_vel to a joystick or to nav2."/>
  <arg name="cmd_vel_type" default="Twist" description="TwistStamped for nav2 from Kilted on."/>
  <arg name="localizer" default="true" description="false: another launch file starts it."/>
  <arg name="pace" default="0"
       description="Above 0: no ros_gz, but the headless Gazebo of GAZEBO_PREFIX, at most this many times real time."/>
  <arg name="rviz" default="false" description="Also start RViz."/>

  <!-- A substitution has finished before any process starts, so the files are there in time. -->
  <let name="generator" value="$(find-pkg-prefix vlp_localizer)/lib/vlp_localizer/vlp_gazebo_world"/>
  <let name="generate"
       value="&quot;$(var generator)&quot; &quot;$(var scenario)&quot; --site &quot;$(var site)&quot; --receiver &quot;$(var receiver)&quot; --out &quot;$(var out)&quot;"/>
  <let name="generated" value="$(command $(var generate) warn)"/>

  <let name="stepped" value="$(eval '$(var pace) > 0')"/>
  <node pkg="vlp_localizer" exec="vlp_gazebo" output="screen" if="$(var stepped)"
        args="$(var scenario) --site=$(var site) --receiver=$(var receiver) --out=$(var out) --serve=$(var pace)"/>

  <group unless="$(var stepped)">
    <let name="mode" value="-r" if="$(var gui)"/>
    <let name="mode" value="-r -s --headless-rendering" unless="$(var gui)"/>
    <include file="$(find-pkg-share ros_gz_sim)/launch/gz_sim.launch.py">
      <arg name="gz_args" value="$(var mode) &quot;$(var out)/world.sdf&quot;"/>
      <arg name="on_exit_shutdown" value="true"/>
    </include>

    <node pkg="ros_gz_bridge" exec="parameter_bridge" output="screen"
          args="/cmd_vel@geometry_msgs/msg/$(var cmd_vel_type)]gz.msgs.Twist">
      <param name="config_file" value="$(find-pkg-share vlp_localizer)/config/gazebo_bridge.yaml"/>
    </node>

    <node pkg="vlp_localizer" exec="vlp_gazebo_sensors" output="screen">
      <param name="scenario" value="$(var scenario)" type="str"/>
      <param name="site" value="$(var site)" type="str"/>
      <param name="receiver" value="$(var receiver)" type="str"/>
    </node>
  </group>

  <node pkg="vlp_localizer" exec="vlp_gazebo_follower" output="screen" if="$(var follow)">
    <param name="scenario" value="$(var scenario)" type="str"/>
    <param name="site" value="$(var site)" type="str"/>
    <param name="receiver" value="$(var receiver)" type="str"/>
  </node>

  <include file="$(find-pkg-share vlp_localizer)/launch/localizer.launch.xml" if="$(var localizer)">
    <arg name="site" value="$(var out)/site.yaml"/>
    <arg name="receiver" value="$(var out)/receiver.yaml"/>
    <arg name="params_file" value="$(var params_file)"/>
    <arg name="use_sim_time" value="true"/>
    <arg name="rviz" value="$(var rviz)"/>
  </include>
</launch>
