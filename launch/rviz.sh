#!/bin/sh
# Usage: rviz.sh CONFIG [NAMESPACE [USE_SIM_TIME [TF TF_STATIC]]]
# As a node of the launch file, a missing RViz would end all the others.
if ! command -v rviz2 >/dev/null; then
  echo "RViz is not installed, so the rest runs without it: apt install ros-${ROS_DISTRO:-jazzy}-rviz2"
  exit 0
fi
exec rviz2 -d "$1" --ros-args -r "__ns:=/$(echo "$2" | sed 's|^/*||')" -p "use_sim_time:=${3:-false}" \
  -r "/tf:=${4:-/tf}" -r "/tf_static:=${5:-/tf_static}"
