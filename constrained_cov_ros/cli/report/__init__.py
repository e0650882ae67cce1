"""constrained-cov report"""
