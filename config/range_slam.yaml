# Every parameter of range_slam_node, at its default. Copy the ones that your robot needs:
# a value given here overrides the calibration that an imported bag carries.
/**/estimator:
  ros__parameters:
    # Direction in which the wheels roll, from the heading (rad).
    wheel_axis: 0.0
    # How far the range sensor is ahead of the robot (m).
    laser_offset: 0.0
    # And how far to its left (m).
    laser_left_offset: 0.0
    # Variances of one reading: (m/s)^2, (rad/s)^2 and m^2.
    speed_variance: 0.0044
    yaw_rate_variance: 0.0082
    range_variance: 0.0009
    # A second part of each range's error (m^2), which lasts: its correlation falls to 1/e in this
    # time (s), or over this distance (m).
    range_drift_variance: 0.0
    range_drift_time: 3.0
    range_drift_distance: 1.0
    # Heading variance that side slip adds per metre driven (rad^2/m).
    slip_variance: 0.0
    # What the distance gains per metre driven (m^2/m), and the turn per radian (rad^2/rad).
    travel_variance: 0.0
    turn_variance: 0.0
    # Side slip that comes and goes: the variance of its angle (rad^2), and how far it lasts (m).
    slip_angle_variance: 0.0
    slip_angle_distance: 1.0
    # Each sensor reads scale * truth + bias. The variances above are of corrected readings.
    speed_scale: 1.0
    speed_bias: 0.0
    yaw_rate_scale: 1.0
    yaw_rate_bias: 0.0
    range_scale: 1.0
    range_bias: 0.0
    # How long before its stamp a range was measured (s).
    range_delay: 0.0
    # How long after its stamp a speed or yaw rate takes effect, as commands do (s).
    odometry_delay: 0.0

    # How well each of those values is known. Above 0, it is estimated as a state, and its
    # uncertainty reaches the poses.
    wheel_axis_sigma: 0.0
    laser_offset_sigma: 0.0
    laser_left_offset_sigma: 0.0
    speed_scale_sigma: 0.0
    speed_bias_sigma: 0.0
    yaw_rate_scale_sigma: 0.0
    yaw_rate_bias_sigma: 0.0
    range_scale_sigma: 0.0
    range_bias_sigma: 0.0
    range_delay_sigma: 0.0

    # A range of this length or more is not used (m).
    max_range: 1000000000.0
    # A range that misfits by more sigmas loses weight (Cauchy loss); 0 is off.
    outlier_sigmas: 0.0
    # Travel along a step's mean heading, not its first: for long steps or fast turns.
    arc_steps: false
    # Time between poses, and between estimates (s).
    step_period: 0.1
    estimate_period: 0.5
    # How many poses the sliding window holds.
    window_size: 300

    # Take the first pose, and nothing else, from ground_truth. Otherwise it is initial_pose.
    start_from_truth: true
    initial_pose: [0.0, 0.0, 0.0]
    # How well the first pose (x, y, yaw) is known; 0 is exactly.
    initial_sigmas: [0.0, 0.0, 0.0]
    # Localise in the map that landmark_truth gives, which is known this well (m); 0 is exactly.
    known_landmarks: false
    landmark_sigma: 0.0
    # The world frame, unless truth names one.
    frame_id: map
