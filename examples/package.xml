<?xml version="1.0"?>
<package format="3">
  <name>constrained_cov_examples</name>
  <version>0.0.0</version>
  <description>C++ estimators that fill constrained_cov_msgs.</description>
  <maintainer email="maintainers@example.org">constrained_cov_ros maintainers</maintainer>
  <license>Apache-2.0</license>

  <buildtool_depend>ament_cmake</buildtool_depend>
  <!-- It installs constrained_cov_msgs and the header. -->
  <depend>constrained_cov_ros</depend>
  <depend>eigen</depend>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
