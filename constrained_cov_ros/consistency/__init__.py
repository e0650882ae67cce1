"""The one pipeline behind the node and the command: time, truth, scoring and verdicts."""
