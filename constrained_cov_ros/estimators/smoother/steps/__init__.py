"""Joins the readings of several sensors into steps from one pose to the next."""
