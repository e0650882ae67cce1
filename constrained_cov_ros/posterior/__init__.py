"""What an estimator hands over, and the same once it has been conditioned."""
