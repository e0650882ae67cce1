"""Places landmarks from their ranges."""
