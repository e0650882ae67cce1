"""A smoother over a robot's own sensors, with learnt noise, which stands in for truth.

`robot` turns the signals into factors, `learning` finds their noise and their faults, and
`comparison` holds an estimate against the smoothed path.
"""
