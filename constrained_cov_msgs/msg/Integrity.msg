# How far off the robot may be, and whether to act on its pose. It is sent on a steady clock,
# whatever the estimator does, so treat its own silence as ERROR. It is no certified safety function.

uint8 OK=0
uint8 WARN=1
uint8 ERROR=2

std_msgs/Header header             # the latest estimate's; empty before the first
uint8 level
string reason                      # the level in plain words

# The error of that pose is within each bound with this probability. A bound is infinite where the
# estimate states no uncertainty, and zero on an axis that is fixed.
float64 probability
float64 horizontal                 # radius (m)
float64 vertical                   # m
float64 heading                    # rad
bool calibrated                    # true if fitted to measured errors; false if they assume a Gaussian

float64[6] sigmas                  # x y z roll pitch yaw, after any calibration (m, rad)
float64 age                        # since that estimate arrived (s); infinite before the first
