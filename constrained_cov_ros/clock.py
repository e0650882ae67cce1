"""Times are integer nanoseconds throughout the package."""

SECOND = 1_000_000_000
NO_STAMP = -1
