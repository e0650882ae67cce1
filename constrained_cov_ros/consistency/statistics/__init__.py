"""Turns the residuals of any check into findings: factors with confidence intervals."""
