"""The manual imports `read_graph` from here."""

from constrained_cov_ros.io.graphs.text_file import read_graph

__all__ = ["read_graph"]
