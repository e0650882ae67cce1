# Every parameter of the covariance node, at its default. They are read once, at start.
# ROS cannot load an empty list, so [""] stands for one. Write numbers in lists with a point.
/**/constrained_cov:
  ros__parameters:
    # Which variables get a covariance: all, newest, or named.
    recover: all
    # With "named": the variables' names, or patterns such as "l*".
    recover_names: [""]
    # Whole estimates that may wait. Beyond it the oldest is skipped, so 1 is "newest wins".
    queue_size: 1
    # Silence after which the estimate is reported stale (s).
    stale_timeout: 3.0

    # Longest gap in truth to interpolate across (s).
    truth_max_gap: 0.25
    # Longest wait for truth to catch up with an estimate (s). Covariances never wait.
    truth_timeout: 0.5
    # How many truth poses are kept. They should span the estimator's window.
    truth_buffer_size: 200000
    # How many recent poses the live verdict rests on.
    verdict_memory: 2000
    # A sigma that is right to within this factor raises no alarm.
    sigma_tolerance: 1.25
    # Least share of the poses that must be scored for the verdict "consistent".
    min_coverage: 0.8
    # Time between tests of the constraints, by the estimates' stamps (s).
    constraint_test_period: 2.0
    # For over 100 variables: least time between updates of d_maha and the off-manifold error (s).
    d_maha_period: 0.1
    # Learn the noise of an estimate's factors, and look for those that are wrong.
    examine_factors: true

    # The robot's own sensors, to check the estimate against, such as ["/odom", "/imu", "/fix"].
    # "/tf" stands for its link from the odom frame.
    sensors: [""]
    # Length of the stretches over which they are smoothed (s).
    sensor_window: 300.0
    # Whether the robot can move sideways: never, free, or auto to let the readings decide.
    side_slip: auto

    # Take truth from TF: the true body's frame, and its world frame if that is not the estimate's.
    truth_frame: ""
    truth_parent_frame: ""
    # The axes that truth measures, such as ["x", "y"]. By default they are found from the data.
    truth_axes: [""]
    # Truth's own noise: six sigmas (m, rad). By default from its covariance, or else its jitter.
    truth_sigmas: [""]
    # For NavSatFix: latitude, longitude (degrees) and altitude of the east-north-up frame's origin.
    truth_origin: [""]
    # How fixes lie on the map: "enu" (the default), "utm", or "local_utm" for UTM less the origin's.
    truth_projection: ""
    # The map's UTM zone; by default that of the origin.
    truth_utm_zone: 0
    # Added to truth's stamps (s).
    truth_time_offset: 0.0
    # Pose of truth's world frame in the estimate's, and of truth's marker on the estimated body:
    # [x, y, yaw], [x, y, z, roll, pitch, yaw] or [x, y, z, qx, qy, qz, qw].
    truth_frame_offset: [""]
    truth_marker_offset: [""]
    # Offsets to fit to the estimate: any of frame, marker and time.
    truth_fit: [""]

    # Constraints for Odometry and PoseWithCovarianceStamped. Planar is z = roll = pitch = 0.
    planar: false
    # For example ["z", "yaw"] and [0.2, 0.0]. A twist's axes are vx to wz: ["vy"] is no side slip.
    fixed_axes: [""]
    fixed_values: [""]
    # A (x y z roll pitch yaw) = b, with A given row by row.
    constraint_matrix: [""]
    constraint_rhs: [""]
    # An axis with at least this variance is taken as not estimated.
    unused_variance: 99999.0
    # What the rotation block is about: world (fixed axes), body, or euler (roll, pitch, yaw).
    rotation_covariance: world

    # RTAB-Map's Optimizer/Strategy (toro, g2o, gtsam or ceres) and Optimizer/GravitySigma (rad).
    # `planar` above holds its nodes level, at the height of the first.
    rtabmap_optimizer: gtsam
    rtabmap_gravity_sigma: 0.3

    # A calibration of the sigmas of x y z roll pitch yaw: six factors, then six floors (m, rad).
    sigma_scales: [""]
    sigma_floors: [""]
    # Or a covariance in place of a plain pose's own: six sigmas that stay, and six of the first pose.
    constant_sigmas: [""]
    start_sigmas: [""]
    # What each step adds to it, and the steps' bias: six sigmas per second, per metre and per radian.
    step_noise: [""]
    step_bias: [""]
    # What it was fitted to: each stretch's first and last stamp (s); stamp, x and y of a few poses.
    calibration_stamps: [""]
    calibration_marks: [""]

    # A horizontal bound beyond this is an ERROR (m); 0 for none.
    alert_limit: 0.0
    # The probability with which the error is within its bound.
    bound_probability: 0.99
    # From calibrate: factors on the Gaussian horizontal, vertical and heading bounds, and the
    # probability for which it had enough data to fit them.
    bound_scales: [""]
    bound_scales_probability: 0.0

    # Most marker and path updates a second; 0 for none.
    marker_rate: 2.0
    # Most poses and landmarks drawn with an ellipse, and most poses in the path.
    max_pose_markers: 40
    max_landmark_markers: 100
    max_path_poses: 200
    # Width of the markers' lines (m). Text and crosses scale with it.
    line_width: 0.02

    # Where to write report.html and summary.json at shutdown, and a sentence to head them.
    report_directory: ""
    report_note: ""
    # The name of the run, for the title of that report.
    report_name: ""

    # An estimate beyond one of these limits is rejected before its memory is allocated.
    max_states: 5000000
    max_nonzeros: 200000000
    max_variable_size: 4096
    max_fill: 400000000  # numbers in the factor, 8 bytes each
    max_joint_size: 4096
    # Most threads that one solve uses.
    max_threads: 2
    # Past this many multiplications, an estimate that needs extended precision is served in plain
    # doubles, with a warning. A core makes about 2e9 of them a second.
    max_extended_work: 100000000000
    # An estimate whose factoring is predicted to take more multiplications is rejected. A core
    # makes about 1e10 of them a second, and one in extended precision counts as eight.
    max_work: 300000000000
