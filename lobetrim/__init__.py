"""Closed-loop side-lobe compensation for reflector antennas with array feeds.

    setup = lobetrim.load_setup("range.toml")
    result = lobetrim.run(setup, out="runs/monday")
    result.sidelobe_db, result.weights, result.plot()

The names in `__all__`, `lobetrim.drivers` and `lobetrim.strategies` are public. The modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from lobetrim.errors import InputError, InstrumentError, LobetrimError

if TYPE_CHECKING:
    from lobetrim.bench import apply, check, measure
    from lobetrim.evaluation.compare import Comparison, compare
    from lobetrim.evaluation.study import Study, study
    from lobetrim.formats.records import Calibration
    from lobetrim.jobs.apply import settings_for
    from lobetrim.jobs.calibrate import calibrate, import_calibration
    from lobetrim.jobs.check import CheckResult
    from lobetrim.jobs.file_pattern import FilePattern, read_pattern
    from lobetrim.jobs.fit import SurfaceFit, fit
    from lobetrim.jobs.measurement import Measurement
    from lobetrim.jobs.pattern import Pattern, beam, pattern, uv_pattern
    from lobetrim.jobs.saving import save_setup
    from lobetrim.runs import Result, add_cuts, load_result, resume, run
    from lobetrim.setup.loading import load_setup
    from lobetrim.setup.model import Setup

__all__ = ["InputError", "InstrumentError", "LobetrimError", "Setup", "load_setup", "save_setup"]
__all__ += ["CheckResult", "Measurement", "apply", "check", "measure"]
__all__ += ["Result", "add_cuts", "load_result", "resume", "run", "settings_for"]
__all__ += ["Calibration", "calibrate", "import_calibration"]
__all__ += ["FilePattern", "Pattern", "beam", "pattern", "read_pattern", "uv_pattern"]
__all__ += ["SurfaceFit", "fit"]
__all__ += ["Comparison", "Study", "compare", "study"]

# Imported on first use, so that the command line starts without NumPy and SciPy.
_HOMES = {
    "bench": ("apply", "check", "measure"),
    "evaluation.compare": ("Comparison", "compare"),
    "evaluation.study": ("Study", "study"),
    "formats.records": ("Calibration",),
    "jobs.apply": ("settings_for",),
    "jobs.calibrate": ("calibrate", "import_calibration"),
    "jobs.check": ("CheckResult",),
    "jobs.file_pattern": ("FilePattern", "read_pattern"),
    "jobs.fit": ("SurfaceFit", "fit"),
    "jobs.measurement": ("Measurement",),
    "jobs.pattern": ("Pattern", "beam", "pattern", "uv_pattern"),
    "jobs.saving": ("save_setup",),
    "runs": ("Result", "add_cuts", "load_result", "resume", "run"),
    "setup.loading": ("load_setup",),
    "setup.model": ("Setup",),
}


def __getattr__(name: str) -> object:
    if name in ("drivers", "strategies"):
        return import_module(f"lobetrim.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"lobetrim.{home}"), name)
    raise AttributeError(f"module 'lobetrim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
