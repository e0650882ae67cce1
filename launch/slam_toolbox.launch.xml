<launch>
  <arg name="estimate" default="/slam_toolbox/pose_graph" description="The graph of slam_toolbox; its new_node_event is taken from the same namespace"/>
  <arg name="ground_truth" default="ground_truth" description="Topic of the true pose, if there is one"/>
  <arg name="namespace" default="" description="Namespace of the node and its outputs"/>
  <arg name="tf" default="/tf" description="Topic of the moving transforms"/>
  <arg name="tf_static" default="/tf_static" description="Topic of the static transforms"/>
  <arg name="params_file" default="$(find-pkg-share constrained_cov_ros)/config/constrained_cov.yaml"
       description="Parameters of the node"/>
  <arg name="use_sim_time" default="false" description="Follow /clock, whatever params_file says"/>
  <arg name="rviz" default="false" description="Start RViz"/>

  <include file="$(find-pkg-share constrained_cov_ros)/launch/node.launch.xml">
    <arg name="estimate" value="$(var estimate)"/>
    <arg name="ground_truth" value="$(var ground_truth)"/>
    <arg name="namespace" value="$(var namespace)"/>
    <arg name="tf" value="$(var tf)"/>
    <arg name="tf_static" value="$(var tf_static)"/>
    <arg name="params_file" value="$(var params_file)"/>
    <arg name="use_sim_time" value="$(var use_sim_time)"/>
    <arg name="rviz" value="$(var rviz)"/>
  </include>
</launch>
