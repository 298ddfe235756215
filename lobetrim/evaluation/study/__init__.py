"""Studies: many simulated runs, over any keys of a setup and over seeds."""
