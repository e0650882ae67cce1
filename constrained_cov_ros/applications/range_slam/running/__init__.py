"""Runs the estimator on messages, in a node or on a bag."""
