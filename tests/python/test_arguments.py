"""Every argument of every public function and method, given what it cannot use."""

import inspect
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import lobetrim
from lobetrim import InputError
from tests.scenarios import CYLINDER_FEEDS
from tests.support import DISH, changed

NEVER = [object(), {1: object()}, [object()], "no\0such", 1j, b"bytes", [[1, 2], [3]]]
SELDOM = [None, "x", -1, 2.5, float("nan"), True, [], [None], ["1"], {}, {"x": 1}, np.zeros((2, 2)), 10**400, max]
FUNCTIONS = [name for name in lobetrim.__all__ if inspect.isfunction(getattr(lobetrim, name))]
SMALL = changed(CYLINDER_FEEDS, reflector={"diameter": 30.0, "focal_length": 12.0}, goal={"lobes_deg": [[7.5, 0]]})
SMALL_DISH = changed(DISH, reflector={"diameter": 12.0, "focal_length": 6.0})


@pytest.fixture
def sound(tmp_path, monkeypatch):
    """Arguments that work, by function."""
    monkeypatch.chdir(tmp_path)
    lobetrim.run(SMALL, "run")
    lobetrim.pattern(SMALL, np.linspace(-9, 9, 50)).save("cut.csv")
    rows = (f"1,phase_shifter,{code},0,{45 * code}\n" for code in range(8))
    Path("table.csv").write_text("".join(["channel,device,setting,gain_db,phase_deg\n", *rows]))
    setup, numbers = {"setup": lobetrim.load_setup(SMALL)}, count()
    return lambda: {
        "load_setup": {"path": SMALL},
        "save_setup": setup | {"path": "saved.toml"},
        **dict.fromkeys(["run", "check", "beam"], setup),
        **dict.fromkeys(["resume", "load_result"], {"folder": "run"}),  # noqa: RUF024
        **dict.fromkeys(["settings_for", "apply"], setup | {"weights": [1, 0, 0]}),
        **dict.fromkeys(["pattern", "measure"], setup | {"theta_deg": [0, 1]}),
        "uv_pattern": {"setup": SMALL_DISH, "u": [0], "v": [0]},
        "calibrate": setup | {"out": f"new{next(numbers)}"},
        "import_calibration": {"source": "table.csv", "out": f"new{next(numbers)}"},
        "read_pattern": {"path": "cut.csv"},
        "compare": setup | {"strategies": ["ism"]},
        "study": setup | {"seeds": 1},
    }


def refused(call, **arguments):
    try:
        call(**arguments)
    except InputError:
        return True
    return False


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_raises_input_error_and_nothing_else(name, sound, monkeypatch):
    monkeypatch.setattr("lobetrim.evaluation.study.StudyJob._run", lambda *_: iter(()))  # starts no workers
    monkeypatch.setattr("lobetrim.jobs.calibrate.CalibrationJob.carry_out", lambda *_: None)
    monkeypatch.setattr("lobetrim.evaluation.compare.CompareJob.carry_out", lambda *_: [])
    function = getattr(lobetrim, name)
    needed = [key for key, each in inspect.signature(function).parameters.items() if each.default is each.empty]
    assert refused(function, **dict.fromkeys(needed, NEVER[0]))
    if name not in sound():
        return
    assert not refused(function, **sound()[name])
    for key, parameter in inspect.signature(function).parameters.items():
        taken = [value for value in NEVER if not refused(function, **sound()[name] | {key: value})]
        assert taken == [], key
        for value in SELDOM:
            if value is not parameter.default:
                refused(function, **sound()[name] | {key: value})


def test_a_method_does_too(sound):
    patterns = [lobetrim.pattern(SMALL, [0, 1]), lobetrim.read_pattern("cut.csv"), lobetrim.measure(SMALL, [0, 1])]
    for value in [*NEVER, *SELDOM[1:]]:
        assert all(refused(each.save, path=value) for each in patterns)
        assert all(refused(each.plot, ax=value) for each in [*patterns, lobetrim.load_result("run")])


def test_a_windows_path_that_python_has_mangled_is_named():
    with pytest.raises(InputError, match=r'write a Windows path as r"\.\.\."'):
        lobetrim.run(SMALL, "runs\tuesday")
