"""Estimation from noisy readings. It knows no antenna and does no I/O; docs/estimation.md has the mathematics."""
