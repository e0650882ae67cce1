# For `make demo`: the simulated robot in a known map, told that its sensors are five times better
# than they are.
/**/estimator:
  ros__parameters:
    known_landmarks: true
    speed_variance: 0.00008
    yaw_rate_variance: 0.00004
    range_variance: 0.000036
