"""Tabulated patterns, whoever made them: their coordinates, their container, interpolation and lobes. No I/O."""
