"""Touchstone files, read by scikit-rf: one network, or a folder or zip with a file for each state of a device."""

import io
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.calibration.fitting import Device, Points, PointTable
from lobetrim.errors import InputError, warn_of_input
from lobetrim.formats.cells import CUT_SHORT, LARGEST, ends_early
from lobetrim.formats.state_codes import Note, channel_shift
from lobetrim.formats.state_names import read_names, settings_in_names
from lobetrim.formats.text import MAX_FILE_BYTES, read_lines
from lobetrim.simulator.limits import MAX_ELEMENTS

_SAME_FREQUENCY = 1e-6
MAX_FILES = 100_000
_SUFFIX = re.compile(r"\.(s\d+p|ts)$", re.IGNORECASE)
_PARAMETER = re.compile(r"(?<![a-z\d])(?:re|im|db|mag|ang)?S\(?([1-9]),?([1-9])(?!\d)", re.IGNORECASE)
_SAYS_WHAT_IS_HELD = re.compile(r"measurement|param|trace|freq", re.IGNORECASE)
_OPTIONS = {"ghz": ("hz", "khz", "mhz", "ghz"), "s": ("s", "y", "z", "g", "h"), "ma": ("ma", "db", "ri")}
"""Each default, with its choices."""


@dataclass(frozen=True)
class Network:
    path: Path
    frequencies_ghz: Floats
    """Rising."""
    s: Complexes
    """S-parameters by frequency, output port and input port: S21 is `s[:, 1, 0]`."""
    trace: str | None = None
    """What a one-port file says that it holds, as "S21": analysers save any single trace as a `.s1p`."""

    @property
    def ports(self) -> int:
        return self.s.shape[1]

    def at(self, frequency_ghz: float) -> Complexes:
        """The S matrix. Magnitude and phase are interpolated apart, so that a cable's delay costs no level."""
        known = self.frequencies_ghz
        if not known[0] * (1 - _SAME_FREQUENCY) <= frequency_ghz <= known[-1] * (1 + _SAME_FREQUENCY):
            span = f"{known[0]:g} to {known[-1]:g} GHz" if len(known) > 1 else f"{known[0]:g} GHz only"
            raise InputError(f"{self.path}: covers {span}, and {frequency_ghz:g} GHz is needed")
        place = float(np.interp(frequency_ghz, known, np.arange(len(known))))
        below, above, part = self.s[int(place)], self.s[min(int(place) + 1, len(known) - 1)], place % 1
        phase = np.angle(np.where(below == 0, above, below)) + part * np.angle(above * below.conj())
        return ((1 - part) * abs(below) + part * abs(above)) * np.exp(1j * phase)

    def transmission(self, frequency_ghz: float) -> complex:
        """S21 of a two-port file, or the one trace of a file that says that this is a transmission."""
        if self.ports > 2:
            raise InputError(f"{self.path}: has {self.ports} ports; save the two that S21 was measured between")
        if self.ports == 1 and self.trace is None:
            remedy = "if it holds S21, put S21 in its name or add the line '! Measurement: S21'"
            raise InputError(f"{self.path}: has one port, so it is taken for a reflection, and S21 is needed; {remedy}")
        if self.trace and self.trace[1] == self.trace[2]:
            raise InputError(f"{self.path}: says that it holds {self.trace}, a reflection, and S21 is needed")
        if not self.s[:, -1, 0].any():
            raise InputError(f"{self.path}: S21 is zero; was it measured from port 1 to port 2?")
        return complex(self.at(frequency_ghz)[-1, 0])


def read_network(path: Path) -> Network:
    """A version 1 file must be named for its ports, as in `.s2p`."""
    from skrf.io.touchstone import Touchstone  # slow to import, and seldom needed

    lines = read_lines(path)
    text = _plain_text(path, lines)
    # Not `skrf.Network(path)`, which would first try to unpickle the file.
    stream = io.StringIO(text)
    stream.name = "2.ts" if "[version]" in text else re.sub(r"(\.gz|\.txt)+$", "", path.name, flags=re.IGNORECASE)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            hertz, s = Touchstone(stream).get_sparameter_arrays()
    except Exception as error:  # the parser has no error type of its own
        remedy = "its name must give its number of ports, as in .s2p"
        raise InputError(f"{path}: not a Touchstone file, or a damaged one ({error}); {remedy}") from error
    if not len(hertz):
        raise InputError(f"{path}: holds no S-parameters")
    if not (np.isfinite(hertz).all() and (abs(s) < LARGEST).all()):
        raise InputError(f"{path}: holds a value that is not a finite number")
    if (np.diff(hertz) < 0).any():
        raise InputError(f"{path}: its frequencies do not rise; does its name give the right number of ports?")
    if (stated := re.search(r"\[number of frequencies\] (\d{1,30})", text)) and int(stated[1]) > len(hertz):
        raise InputError(f"{path}: has {len(hertz)} of its {stated[1]} frequencies; is the file cut short?")
    trace = _trace(path, lines) if s.shape[1] == 1 else None
    return Network(path, np.asarray(hertz, float) / 1e9, np.asarray(s, complex), trace)


def _trace(path: Path, lines: list[str]) -> str | None:
    """Other comments may list every corrected parameter, so one that says what was measured comes first."""
    comments = [line.partition("!")[2] for line in lines if "!" in line]
    for texts in (filter(_SAYS_WHAT_IS_HELD.search, comments), comments, [path.name]):
        if len(named := {f"S{out}{into}" for text in texts for out, into in _PARAMETER.findall(text)}) == 1:
            return named.pop()
    return None


def _plain_text(path: Path, lines: list[str]) -> str:
    """As scikit-rf takes it, whichever way the specification allows or an analyser's locale wrote it."""
    lines = [line.partition("!")[0].strip().lower() for line in lines]
    text = "\n".join(_without_information(lines))
    named = re.findall(r"\.s(\d+)p", path.name, re.IGNORECASE) + re.findall(r"ports\]\s*(\d{1,30})", text)
    if (ports := max(map(int, named), default=0)) > MAX_ELEMENTS:
        raise InputError(f"{path}: has {ports} ports, and the limit is {MAX_ELEMENTS}")
    numbers = [line for line in text.split("\n") if line and line[0] not in "#["]
    if numbers and lines[-1] == numbers[-1] and ends_early([line.split()[-1] for line in numbers[-20:]]):
        raise InputError(f"{path}, line {len(lines)}: {CUT_SHORT}")
    if not any("." in line for line in numbers):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    if option_line := re.search(r"^#.*", text, re.MULTILINE):
        text = text.replace(option_line[0], _in_usual_order(path, option_line[0], "[version]" in text), 1)
    elif numbers:
        raise InputError(f"{path}: has no option line, as in '# GHz S MA R 50', to say what its numbers are")
    if re.search(r"\[matrix format\] (lower|upper)", text):
        # The order means nothing for half a matrix, and with any other scikit-rf mirrors the empty half.
        text = text.replace("21_12", "12_21") + "\n[two-port data order] 12_21"
    return re.sub(r"(?<=[\d.])d(?=[+-]?\d)", "e", text)


def _without_information(lines: list[str]) -> Iterator[str]:
    """Version 2's block of information, and whatever follows its end, are no data."""
    is_inside = False
    for line in lines:
        if line.startswith("["):
            keyword, _, rest = line[1:].partition("]")
            keyword = " ".join(keyword.replace("_", " ").split())
            line = f"[{keyword}] {rest.strip()}"
            if keyword == "end":
                return
            if keyword in ("begin information", "end information"):
                is_inside = keyword.startswith("begin")
                continue
        if not is_inside:
            yield line


def _in_usual_order(path: Path, option_line: str, is_version_2: bool) -> str:
    """Its words may come in any order, and any may be left out."""
    resistance = re.search(r"(?<![a-z])r(?![a-z])([\d\s.,e+-]*)", option_line)
    words = option_line[1:].replace(resistance[0] if resistance else "#", " ").split()
    chosen = [next((word for word in words if word in choices), default) for default, choices in _OPTIONS.items()]
    if stray := [word for word in words if word not in chosen]:
        example = "write it as in '# GHz S MA R 50'"
        raise InputError(f"{path}: its option line has {stray[0][:20]!r}, which is unknown or one too many; {example}")
    ohms = (resistance[1].strip().replace(",", ".") if resistance else "") or "50"
    # Version 1 gives Y, Z, G and H already normalised, which is as if to 1 ohm.
    return f"# {' '.join(chosen)} r {ohms if chosen[1] == 's' or is_version_2 else 1}"


def is_state_files(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() == ".zip" or bool(_SUFFIX.search(path.name))


def read_state_files(
    path: Path, device: Device, frequency_ghz: float, pattern: str | None = None, note: Note = warn_of_input
) -> PointTable:
    """S21 of each file at that frequency. The setting, and the channel if there are several, come from its name."""
    with touchstone_files(path) as files:
        if not files:
            raise InputError(f"{path}: holds no Touchstone files (.s2p)")
        pattern = pattern and _SUFFIX.sub("", pattern)
        names = read_names(path, {name: _SUFFIX.sub("", name) for name in files}, pattern, note)
        gains = {name: read_member(files[name], path / name).transmission(frequency_ghz) for name in names}
    settings = settings_in_names(path, names, gains, device, pattern, note)
    shift = channel_shift(path, [each.channel for each in names.values()], note)
    states: dict[int, dict[float, str]] = {}
    for name, setting in settings.items():
        if (earlier := states.setdefault(names[name].channel + shift, {}).setdefault(setting, name)) != name:
            raise InputError(f"{path}: {earlier} and {name} are both setting {setting:g}, a repeated state; remove one")
    return {
        (channel, device): Points.from_gains(np.array(list(own)), np.array([gains[name] for name in own.values()]))
        for channel, own in states.items()
    }


@contextmanager
def touchstone_files(path: Path) -> Iterator[dict[str, Path]]:
    """The Touchstone files, by their names within the folder or the zip."""
    if path.is_dir():
        names = sorted(file.relative_to(path).as_posix() for file in path.rglob("*") if file.is_file())
        yield {name: path / name for name in _touchstone_names(path, names)}
        return
    if path.suffix.lower() != ".zip":
        raise InputError(f"{path}: is a single state; name the folder or the zip that holds one file for each")
    with tempfile.TemporaryDirectory() as scratch:
        try:
            with zipfile.ZipFile(path) as archive:
                names = _touchstone_names(path, sorted(archive.namelist()))
                if sum(archive.getinfo(name).file_size for name in names) > 4 * MAX_FILE_BYTES:
                    raise InputError(f"{path}: unpacks to more than the limit of {4 * MAX_FILE_BYTES // 2**20} MB")
                # Numbered names, so that none in the zip decides where anything is written.
                files = {name: Path(scratch, f"{n}_{_harmless(name)}") for n, name in enumerate(names)}
                for name, file in files.items():
                    file.write_bytes(archive.read(name))
        except InputError:
            raise
        except Exception as error:  # each compression method has errors of its own
            raise InputError(f"{path}: cannot be unpacked; is it cut short or locked? ({error})") from error
        yield files


def _harmless(name: str) -> str:
    return re.sub(r"[^\w.]", "_", PurePosixPath(name).name, flags=re.ASCII)[-100:]


def _touchstone_names(path: Path, names: list[str]) -> list[str]:
    kept = [name for name in names if _SUFFIX.search(name) and not re.search(r"(^|/)(\.[^./]|__MACOSX)", name)]
    if len(kept) > MAX_FILES:
        raise InputError(f"{path}: holds {len(kept)} Touchstone files, and the limit is {MAX_FILES}")
    return kept


def read_member(file: Path, shown_as: Path) -> Network:
    """One of `touchstone_files`, under the name that the user knows it by."""
    try:
        return replace(read_network(file), path=shown_as)
    except InputError as error:
        raise InputError(str(error).replace(str(file), str(shown_as))) from None
