"""Range-only SLAM from wheel odometry and a yaw gyro, with no side slip as a hard constraint."""
