"""The tables of a setup as the user writes them, each with its own checks. `setup.model` joins them."""
