# An Estimate whose cost is given by its factors, |residuals + whitened_jacobian step|^2, and not by
# its information matrix. This keeps the digits that J'J loses, and shows each sensor's noise.
# A field that Estimate has too means the same here, and the kinds are Estimate's.

int64 NO_STAMP=-1
int32 NO_GROUP=-1

std_msgs/Header header             # the newest time in the estimate, and the world frame
string child_frame_id              # the body that the poses are of; optional
uint64 sequence                    # counts from 1, so that losses show; 0 if not counted

# One entry per variable
string[] names                     # unique; empty to number them
uint8[] kinds
uint32[] sizes                     # matrix coordinates, lifted features included
int64[] stamps                     # nanoseconds, or NO_STAMP; if empty, the last pose has the header's

float64[] mean                     # all variables, one after another

# One row per residual, each divided by its sigma, with any robust weight applied
SparseMatrix whitened_jacobian
float64[] residuals                # at the mean, which need not be the optimum; empty if unknown

# Optional. A factor is a run of rows that one measurement gives, and is tested as a whole.
uint32[] factor_sizes              # rows in each; empty for one each
string[] factor_names              # one per factor, for diagnostics; empty to number them
int64[] factor_stamps              # one per factor: when it was measured, or NO_STAMP

# Optional. The rows of a group share one scale of their sigmas, as one axis of one sensor does.
string[] group_names               # unique; empty to number them
int32[] groups                     # one per row: its group's number, or NO_GROUP, as for a prior

# Optional
SparseMatrix constraint_jacobian   # of f(x) = 0, a row per constraint
float64[] constraint_residual      # f(mean); empty for zeros
string[] constraint_names          # one per row, for diagnostics
SparseMatrix curvature             # sum over constraints of multiplier times Hessian
