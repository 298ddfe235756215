"""The folder of a run or a calibration. It holds all that is needed to carry the job on, or to report it."""

import hashlib
import shutil
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from filelock import FileLock, Timeout

from lobetrim.controller.registry import without_plug_ins
from lobetrim.engine.journal import read_journal
from lobetrim.engine.reception import without_noise
from lobetrim.engine.requests import Reading
from lobetrim.errors import InputError
from lobetrim.formats.records import RECORD, InputFile, Job, Manifest, R, file_digest, read_record, write_record
from lobetrim.formats.text import read_text, write_text
from lobetrim.formats.weights import RUN_WEIGHTS
from lobetrim.setup.loading import load_setup, origin_of, parse_setup
from lobetrim.setup.model import Setup
from lobetrim.setup.tables.calibration import TABLE

MANIFEST, SETUP, JOURNAL, RESULT, REPORT = "run.json", "setup.toml", "readings.jsonl", "result.json", "report.html"
CALIBRATION_REPORT, WIRE_LOG, INPUTS = "calibration.html", "wire.log", "inputs"

# An instrument may come back at another address after a power cut. That changes nothing that was measured.
_LINK_KEYS = {"resource", "port", "uri", "visa_library", "timeout_s"}


class JobFolder:
    def __init__(self, path: Path, manifest: Manifest, setup: Setup) -> None:
        self.path, self.manifest, self.setup = path, manifest, setup

    @classmethod
    def new(cls, path: Path, setup: Setup, job: Job, **options: object) -> "JobFolder":
        """Nothing is written until `begin`, so a job that cannot start leaves its folder free."""
        refuse_used_folder(path)
        origin = origin_of(setup)
        inputs = [
            InputFile(named=named, original=str(file), kept_as=f"{INPUTS}/{n}-{file.name}", sha256=file_digest(file))
            for n, (named, file) in enumerate(origin.files.items(), 1)
            if file.is_file()
        ]
        manifest = Manifest(
            job=job,
            lobetrim_version=version("lobetrim"),
            started=datetime.now(UTC).replace(microsecond=0),
            setup_file=str(origin.file) if origin.file else None,
            setup_sha256=_meaning_digest(origin.text),
            inputs=inputs,
            options=options,
        )
        return cls(path, manifest, setup)

    @classmethod
    def existing(cls, path: Path) -> "JobFolder":
        if not (path / MANIFEST).is_file():
            raise InputError(f"{path}: is not the folder of a run; it has no {MANIFEST}")
        manifest = read_record(path / MANIFEST, Manifest)
        return cls(path, manifest, _parse(path / SETUP, path, manifest))

    def refuse_changes(self, readdressed: Path | None) -> None:
        """Before a job is carried on. `readdressed` is a setup that may differ in the instruments' links alone."""
        manifest = self.manifest
        original = [Path(manifest.setup_file)] if manifest.setup_file and not readdressed else []
        setups = [file for file in (self.path / SETUP, *original) if file.is_file()]
        changed = [file for file in setups if _meaning_digest(read_text(file)) != manifest.setup_sha256]
        for entry in manifest.inputs:
            files = (self.path / entry.kept_as, Path(entry.original))
            changed += [file for file in files if file.is_file() and file_digest(file) != entry.sha256]
        if changed:
            cause = "has changed since the run began, so its readings may no longer hold"
            remedy = "Undo the change or start a new run; if only addresses changed, name the new setup with --setup"
            raise InputError(f"{changed[0]}: {cause}. {remedy}")
        if readdressed:
            with without_plug_ins():
                load_setup(readdressed)
            new, old = (_without_links(tomllib.loads(read_text(file))) for file in (readdressed, self.path / SETUP))
            if new != old:
                changes, keys = ", ".join(_differences(new, old)), ", ".join(sorted(_LINK_KEYS))
                remedy = f"Only {keys} may change; undo the rest, or start again in a new folder"
                raise InputError(f"{readdressed}: differs from the run's setup in {changes}. {remedy}")
            self.setup = _parse(readdressed, self.path, manifest)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Keeps a second process from the same job. The system frees the lock if this one dies."""
        lock = FileLock(self.path / ".lock", timeout=0)
        is_new = not self.path.exists()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise InputError(f"{self.path}: another lobetrim is still working in this folder") from None
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written: {error.strerror}") from error
        try:
            yield
        finally:
            lock.release()
            with suppress(OSError):
                Path(lock.lock_file).unlink(missing_ok=True)
                if is_new:
                    self.path.rmdir()  # succeeds only if the job never began

    def begin(self, instruments: dict[str, str], *, switching_source_on: bool) -> None:
        if not (self.path / MANIFEST).exists() and self.setup._origin:
            self.manifest.instruments = instruments
            write_text(self.path / SETUP, self.setup._origin.text)
            for entry in self.manifest.inputs:
                (self.path / INPUTS).mkdir(exist_ok=True)
                shutil.copyfile(entry.original, self.path / entry.kept_as)
        self.manifest.switched_source_on |= switching_source_on
        write_record(self.path / MANIFEST, self.manifest)

    def run_record(self, kind: type[R]) -> R:
        if not (self.path / RESULT).exists():
            raise InputError(f"{self.path}: has no {RESULT}; if the run was cut short, `lobetrim resume` carries it on")
        return read_record(self.path / RESULT, kind)

    def readings(self) -> list[Reading]:
        return without_noise(read_journal(self.path / JOURNAL))


def refuse_used_folder(path: Path, *more_names: str) -> None:
    if (path / MANIFEST).exists():
        raise InputError(f"{path}: already holds a run, which is never overwritten; name a new folder, or resume it")
    refuse_folder_with(path, SETUP, JOURNAL, RESULT, REPORT, TABLE, RUN_WEIGHTS, RECORD, *more_names)


def refuse_folder_with(path: Path, *names: str) -> None:
    if not next(each for each in (path, *path.absolute().parents) if each.exists()).is_dir():
        raise InputError(f"{path}: is a file, or lies under one; name a new folder")
    for name in names:
        if (path / name).exists():
            raise InputError(f"{path}: already holds {name}, which would be overwritten; name a new folder")


def _parse(file: Path, folder: Path, manifest: Manifest) -> Setup:
    copies = {entry.named: folder / entry.kept_as for entry in manifest.inputs}
    home = Path(manifest.setup_file).parent if manifest.setup_file else folder
    with without_plug_ins():
        return parse_setup(read_text(file), name=str(file), folder=home, copies=copies)


def _meaning_digest(text: str) -> str:
    """Comments, spacing and the order of keys do not count."""
    try:
        text = repr(_sorted(tomllib.loads(text)))
    except tomllib.TOMLDecodeError:
        text = f"damaged: {text}"
    return hashlib.sha256(text.encode()).hexdigest()


def _sorted(value: object) -> object:
    if isinstance(value, dict):
        return sorted((key, _sorted(item)) for key, item in value.items())
    return list(map(_sorted, value)) if isinstance(value, list) else value


def _differences(new: object, old: object, key: str = "") -> Iterator[str]:
    if isinstance(new, dict) and isinstance(old, dict):
        for name in new | old:
            yield from _differences(new.get(name), old.get(name), f"{key}.{name}".lstrip("."))
    elif new != old:
        yield key


def _without_links(value: object) -> object:
    if isinstance(value, dict):
        return {key: _without_links(item) for key, item in value.items() if key not in _LINK_KEYS}
    return list(map(_without_links, value)) if isinstance(value, list) else value
