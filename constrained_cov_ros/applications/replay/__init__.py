"""Plays a bag through the estimators and the covariance node, as live processes."""
