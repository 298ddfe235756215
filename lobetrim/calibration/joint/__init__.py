"""A beamformer's table, in which gain and phase interact."""
