"""Pose graphs in files, databases and messages."""
