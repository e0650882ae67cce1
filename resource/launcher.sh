#!/bin/sh
# pip puts programs in bin/, but ros2 run and ros2 launch look for them in this folder.
exec "$(dirname "$0")/../../bin/$(basename "$0")" "$@"
