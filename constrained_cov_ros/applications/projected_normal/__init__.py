"""A Gaussian marginalised onto the circle: the paper's first experiment."""
