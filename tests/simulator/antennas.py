"""One setup of each kind of antenna."""

from lobetrim.setup.build.antennas import simulated_antenna
from tests.support import CYLINDER, DISH, changed, make_setup

HYPERBOLA = {"eccentricity": 3, "interfocal_distance": 24}
ELLIPSE = {"eccentricity": 0.4, "interfocal_distance": 24}

# Fig. 6.1-6 of the report.
DUAL_CYLINDER = changed(
    CYLINDER,
    reflector={"focal_length": 50, "subreflector": {**HYPERBOLA, "diameter": 34}},
    feed={"field_exponent": 5},
)
GREGORIAN_CYLINDER = changed(DUAL_CYLINDER, reflector={"subreflector": {**ELLIPSE, "diameter": None}})
OFFSET_CYLINDER = changed(CYLINDER, reflector={"offset": 60, "focal_length": 80}, feed={"field_exponent": 6})
OFFSET_DISH = changed(DISH, reflector={"offset": 60, "focal_length": 80}, feed={"field_exponent": 8})
CASSEGRAIN = changed(DISH, reflector={"focal_length": 50, "subreflector": HYPERBOLA}, feed={"field_exponent": 9})
GREGORIAN = changed(CASSEGRAIN, reflector={"diameter": 60, "subreflector": ELLIPSE}, feed={"field_exponent": 30})
OFFSET_GREGORIAN = changed(
    DISH,
    reflector={
        "diameter": 40,
        "focal_length": 30,
        "offset": 28,
        "subreflector": {"eccentricity": 0.45, "interfocal_distance": 12, "axis_tilt_deg": 10},
    },
    feed={"field_exponent": 12},
)

KINDS = {
    "cylinder": CYLINDER,
    "offset cylinder": OFFSET_CYLINDER,
    "Cassegrain cylinder": DUAL_CYLINDER,
    "Gregorian cylinder": GREGORIAN_CYLINDER,
    "dish": DISH,
    "offset dish": OFFSET_DISH,
    "Cassegrain": CASSEGRAIN,
    "Gregorian": GREGORIAN,
    "offset Gregorian": OFFSET_GREGORIAN,
}


def polar_cuts(pattern):
    """Theta, phi and the x and y components of each cut in a pattern from a file."""
    cuts = (pattern.phi_deg == phi for phi in dict.fromkeys(pattern.phi_deg))
    return [(pattern.theta_deg[cut], pattern.phi_deg[cut][0], pattern.x_and_y[cut]) for cut in cuts]


def antenna_of(base, *surface, **changes):
    return simulated_antenna(make_setup(base, simulation={"surface": list(surface)}, **changes))
