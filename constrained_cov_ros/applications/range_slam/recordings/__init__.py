"""Reads and writes whole recordings of the sensors: bags, and public data sets."""
