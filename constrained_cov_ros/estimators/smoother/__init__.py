"""A sliding-window smoother for a wheeled robot in the plane, with no side slip as a constraint.

`steps` joins the sensors' readings into steps from pose to pose. A `Window` holds the latest poses,
and a model gives it `factors`. `sliding` moves the window along, and `noise` learns the variances.
"""
