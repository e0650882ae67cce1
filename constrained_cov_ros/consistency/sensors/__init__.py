"""Checks an estimate against the robot's own sensors, which can convict it and cannot acquit it."""
