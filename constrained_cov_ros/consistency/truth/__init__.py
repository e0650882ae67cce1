"""Ground truth: a sensor with noise, gaps, missing axes and glitches of its own."""
