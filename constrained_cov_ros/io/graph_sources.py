"""The manual imports `read_source` from here."""

from constrained_cov_ros.io.graphs.sources import read_source

__all__ = ["read_source"]
