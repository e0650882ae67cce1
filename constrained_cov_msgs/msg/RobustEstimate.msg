# A LeastSquaresEstimate from an estimator that has robust kernels. The covariance comes from the
# weighted rows, as in the estimator. The tests of its noise need the rows from before the weights.

LeastSquaresEstimate estimate      # its whitened_jacobian and residuals have no weight applied

# One per factor, or one per row: what a kernel multiplies the information by, and 1 without one.
# For a loss rho(s) of the squared residual s, that is rho'(s).
float64[] weights
