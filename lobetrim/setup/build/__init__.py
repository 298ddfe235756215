"""What is built from a validated setup: antennas, calibrations and the rack of instruments."""
