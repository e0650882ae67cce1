<launch>
  <arg name="namespace" default="" description="Namespace of the node and its topics"/>
  <arg name="estimate" default="estimate" description="Topic of your estimator: Estimate, Odometry or PoseWithCovarianceStamped"/>
  <arg name="ground_truth" default="ground_truth" description="Topic of the true pose, if there is one"/>
  <arg name="tf" default="/tf" description="Topic of the moving transforms"/>
  <arg name="tf_static" default="/tf_static" description="Topic of the static transforms"/>
  <arg name="params_file" default="$(find-pkg-share constrained_cov_ros)/config/constrained_cov.yaml"
       description="Parameters of the node"/>
  <arg name="use_sim_time" default="false" description="Follow /clock, whatever params_file says"/>
  <arg name="rviz" default="false" description="Start RViz"/>

  <group>
    <set_remap from="estimate" to="$(var estimate)"/>
    <set_remap from="ground_truth" to="$(var ground_truth)"/>
    <set_remap from="/tf" to="$(var tf)"/>
    <set_remap from="/tf_static" to="$(var tf_static)"/>
    <node unless="$(var use_sim_time)" pkg="constrained_cov_ros" exec="covariance_node"
          name="constrained_cov" namespace="$(var namespace)" output="screen">
      <param from="$(var params_file)"/>
    </node>
    <node if="$(var use_sim_time)" pkg="constrained_cov_ros" exec="covariance_node"
          name="constrained_cov" namespace="$(var namespace)" output="screen">
      <param from="$(var params_file)"/>
      <param name="use_sim_time" value="true"/>
    </node>
  </group>

  <executable if="$(var rviz)" output="screen"
              cmd="sh $(find-pkg-share constrained_cov_ros)/launch/rviz.sh $(find-pkg-share constrained_cov_ros)/config/constrained_cov.rviz /$(var namespace) $(var use_sim_time) $(var tf) $(var tf_static)"/>
</launch>
