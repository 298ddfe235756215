"""Parameters and their priors."""

from typing import NamedTuple


class Prior(NamedTuple):
    """A zero-mean normal distribution whose sigma is a hyperparameter, with a log-normal prior of its own."""

    sigma: float
    """The first guess."""
    log_sigma: float = 1.0
    """How far off that may be, as a natural logarithm. Zero makes it a constant."""
