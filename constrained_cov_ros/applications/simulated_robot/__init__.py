"""A simulated robot with wheels, a gyro and a fix, and a filter like robot_localization's on it."""
