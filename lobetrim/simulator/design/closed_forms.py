"""Approximations from chapter 3 of the report, which give the searches their first guesses."""


def beam_deviation_factor(focal_ratio: float) -> float:
    """A scanned beam's angle over that of its displaced feed (eq. 3.1-15, with k = 0.36)."""
    depth = (4 * focal_ratio) ** -2
    return (1 + 0.36 * depth) / (1 + depth)


def petzval_shift(displacement: float, focal_length: float) -> float:
    """How far toward the reflector a displaced feed must move to be in focus again (eq. 3.1-11)."""
    return displacement**2 / (2 * abs(focal_length))


def scan_limit_beamwidths(focal_ratio: float) -> float:
    """Ruze's estimate of where a displaced feed has lost 1 dB (eq. 3.1-16)."""
    return 0.44 + 22 * focal_ratio**2
