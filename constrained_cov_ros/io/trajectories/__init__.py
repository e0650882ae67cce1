"""Trajectory files: TUM, EuRoC, KITTI, ov_eval, and tables with named columns."""
