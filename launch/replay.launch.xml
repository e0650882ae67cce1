<launch>
  <arg name="bag" default="simulated" description="A bag of sensors, or 'simulated' (built-in player only)"/>
  <arg name="rate" default="1.0" description="Times real time; 0 is as fast as possible (built-in player only)"/>
  <arg name="loop" default="false" description="Start again at the end"/>
  <arg name="model" default="classic" description="A file from constrained-cov train, to run Koopman SLAM, or 'classic'"/>
  <arg name="rviz" default="true" description="Start RViz"/>
  <arg name="player" default="builtin" description="The built-in player, or ros2 bag play">
    <choice value="builtin"/>
    <choice value="rosbag2"/>
  </arg>
  <arg name="params_file" default="$(find-pkg-share constrained_cov_ros)/config/constrained_cov.yaml"
       description="Parameters of the covariance node and the estimator"/>

  <!-- Humble's first releases have neither $(equals) nor $(if). -->
  <let name="is_classic" value="$(eval &quot;r'''$(var model)''' == 'classic'&quot;)"/>
  <let name="is_builtin" value="$(eval &quot;'$(var player)' == 'builtin'&quot;)"/>
  <let if="$(var loop)" name="loop_option" value="--loop"/>
  <let unless="$(var loop)" name="loop_option" value="--disable-keyboard-controls"/>

  <include file="$(find-pkg-share constrained_cov_ros)/launch/node.launch.xml">
    <arg name="params_file" value="$(var params_file)"/>
    <arg name="rviz" value="$(var rviz)"/>
  </include>

  <node unless="$(var is_classic)" pkg="constrained_cov_ros" exec="koopman_slam_node"
        name="estimator" output="screen">
    <param name="model" value="$(var model)" type="str"/>
    <param from="$(var params_file)"/>
  </node>

  <node if="$(var is_classic)" pkg="constrained_cov_ros" exec="range_slam_node"
        name="estimator" output="screen">
    <param name="calibration_bag" value="$(var bag)" type="str"/>
    <param from="$(var params_file)"/>
  </node>

  <node if="$(var is_builtin)" pkg="constrained_cov_ros" exec="player_node"
        name="player" output="screen">
    <param name="bag" value="$(var bag)" type="str"/>
    <param name="rate" value="$(var rate)"/>
    <param name="loop" value="$(var loop)"/>
  </node>

  <!-- The delay lets the nodes subscribe before the first pose goes by. -->
  <executable unless="$(var is_builtin)" output="screen"
              cmd="ros2 bag play $(var bag) --rate $(var rate) $(var loop_option) --delay 3"/>
</launch>
