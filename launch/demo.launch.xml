<?xml version="1.0"?>
<!-- Simulates a drive, plays it into the localizer in real time, prints the errors and writes a plot. -->
<launch>
  <arg name="out" default="vlp_demo" description="A folder for the bag, the poses and the plot."/>
  <arg name="rviz" default="false" description="Also start RViz."/>

  <!-- It starts and stops the localizer itself, since the site and receiver files come from the simulation. -->
  <node pkg="vlp_localizer" exec="vlp_demo" output="screen" args="--real-time --out $(var out)"/>

  <node pkg="rviz2" exec="rviz2" if="$(var rviz)" args="-d $(find-pkg-share vlp_localizer)/config/localizer.rviz">
    <param name="use_sim_time" value="true"/>
  </node>
</launch>
