"""Learns a robot's calibration and noise from a recording, with truth or without."""
