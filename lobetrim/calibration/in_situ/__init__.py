"""Calibrates the array where it is, through the reflector and the range's own receiver."""
