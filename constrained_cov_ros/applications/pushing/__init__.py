"""Planar pushing: the poses of a box that a round probe touches, with GTSAM holding the graph."""
