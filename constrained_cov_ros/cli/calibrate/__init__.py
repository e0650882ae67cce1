"""constrained-cov calibrate"""
