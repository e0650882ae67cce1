"""Range-only SLAM: ranges to landmarks, added to the wheels and gyro of `estimators.smoother`.

Messages come from `recordings` or from topics, and `sensors` reads them. `mapping` places each
landmark, `model` lists the factors, and `running` turns all that into estimates. `learning` finds
the `settings` of a robot.
"""
