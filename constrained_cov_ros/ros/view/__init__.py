"""What RViz shows: a scene, its caption, and a dashboard that follows the robot."""
