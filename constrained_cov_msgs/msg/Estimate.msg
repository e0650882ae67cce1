# One solution of a constrained estimator, linearised at its mean.

# A kind says how a variable's mean is stored, and what its rows of the matrices mean.
# Any kind may be followed by lifted features, one more number in both for each.
#                                    mean                  matrix coordinates
uint8 VECTOR=0                     # any numbers           the same
uint8 POINT2=1                     # x y                   the same
uint8 POINT3=2                     # x y z                 the same
uint8 POSE2_WORLD=3                # x y yaw               the same
uint8 POSE2_BODY=4                 # x y yaw               forward, left, yaw (GTSAM's Pose2)
uint8 POSE2_COS_SIN=5              # x y cos sin           the same
uint8 POSE3_GTSAM=6                # x y z qx qy qz qw     rotation, then position, in the body frame
uint8 POSE3_ROS=7                  # x y z qx qy qz qw     position, then rotation, on the fixed axes
uint8 POSITION_QUATERNION=8        # x y z qx qy qz qw     the same
uint8 ROTATION2=9                  # yaw                   the same
uint8 ROTATION3=10                 # qx qy qz qw           rotation in the body frame (GTSAM's Rot3)
uint8 NAV_STATE=11                 # x y z qx qy qz qw      rotation, position and velocity in the body frame
                                   #   vx vy vz (world)       (GTSAM's NavState)

int64 NO_STAMP=-1

std_msgs/Header header             # the newest time in the estimate, and the world frame
uint64 sequence                    # counts from 1, so that losses show; 0 if not counted

# One entry per variable
string[] names                     # unique; empty to number them
uint8[] kinds
uint32[] sizes                     # matrix coordinates, lifted features included
int64[] stamps                     # nanoseconds, or NO_STAMP; if empty, the last pose has the header's

float64[] mean                     # all variables, one after another
SparseMatrix information           # symmetric, or one triangle; may be singular
SparseMatrix constraint_jacobian   # of f(x) = 0, a row per constraint; optional

# Optional
float64[] constraint_residual      # f(mean); empty for zeros
string[] constraint_names          # one per row, for diagnostics
SparseMatrix curvature             # sum over constraints of multiplier times Hessian

# Optional, for tests without truth. With r the whitened residuals at the mean and J their Jacobian:
float64 cost                       # r'r, with no factor of one half
uint32 residual_count              # the length of r; 0 if cost is not given
float64[] gradient                 # J'r
