<launch>
  <arg name="data" default="" description="An InCOpt log; empty for the built-in scene"/>
  <arg name="noise_scale" default="0.5" description="Multiplies the odometry's sigmas"/>
  <arg name="seed" default="0" description="Of the noise"/>
  <arg name="step_rate" default="5.0" description="Steps a second"/>
  <arg name="loop" default="true" description="Start again at the end, with new noise"/>
  <arg name="rviz" default="true" description="Start RViz"/>

  <node pkg="constrained_cov_ros" exec="covariance_node" name="constrained_cov" output="screen">
    <param name="line_width" value="0.006"/>
    <param name="max_pose_markers" value="10"/>
    <param name="marker_rate" value="20.0"/>
  </node>

  <node pkg="constrained_cov_ros" exec="pushing_node" name="pushing" output="screen">
    <param name="data" value="$(var data)" type="str"/>
    <param name="noise_scale" value="$(var noise_scale)"/>
    <param name="seed" value="$(var seed)"/>
    <param name="step_rate" value="$(var step_rate)"/>
    <param name="loop" value="$(var loop)"/>
  </node>

  <executable if="$(var rviz)" output="screen"
              cmd="sh $(find-pkg-share constrained_cov_ros)/launch/rviz.sh $(find-pkg-share constrained_cov_ros)/config/pushing.rviz"/>
</launch>
