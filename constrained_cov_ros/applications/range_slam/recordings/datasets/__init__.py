"""Public recordings of odometry, ranges and truth."""
