"""Drum spectra for the methods, by plain NMF of drum recordings. They are kept in Hz."""

import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtsep.errors import InputError, unknown
from rtsep.methods.transform import Stft, size_at
from rtsep.methods.updates import Nmf, Report, descend, plain, random, unit
from rtsep.store import archives, storage
from rtsep.store.storage import PathLike

VERSION, MAX_RANK = 1, 500
_KIND, _FLOOR = "the methods", 1e-4


class Bases(NamedTuple):
    hz: np.ndarray
    spectra: np.ndarray
    """Magnitudes, as (frequencies, rank)."""

    def at(self, hz: np.ndarray, power: int = 1) -> np.ndarray:
        """Unit-sum columns at an STFT's own frequencies."""
        columns = [np.interp(hz, self.hz, column, right=0) for column in self.spectra.T]
        return unit((np.array(columns, np.float32).T + _FLOOR) ** power)


def learn(
    audio: np.ndarray, rate: float, rank: int, rng: np.random.Generator, report: Report
) -> Bases:
    stft = Stft(audio, rate, size_at(rate, 2048), overlap=2)
    v = stft.magnitudes()
    model = Nmf(v, unit(random(rng, len(v), rank)), random(rng, rank, stft.count), beta=1)
    descend(model, plain("hw"), 100, report)
    return Bases(stft.hz, model.w / model.w.max(axis=0))


def write(path: Path, bases: Bases) -> None:
    arrays: dict[str, np.ndarray] = {
        "hz": bases.hz.astype(np.float32),
        "spectra": bases.spectra.astype(np.float16),
    }
    with storage.whole(path) as draft:
        draft.write_bytes(archives.packed(_KIND, VERSION, arrays))


def read(path: Path) -> Bases:
    with archives.opened(archives.read_bytes(path), path, _KIND, VERSION) as archive:
        hz = archive.floats("hz", (range(2, 8194),), 0, 1e6)
        if (np.diff(hz) <= 0).any():
            raise InputError('"hz" must rise.')
        return Bases(hz, archive.floats("spectra", (hz.size, range(1, MAX_RANK + 1)), 0, 1))


@cache
def shipped(name: str) -> Bases:
    return read(storage.SHIPPED / "bases" / f"{name}.npz")


def load(name: PathLike | None) -> Bases | None:
    """By name or from a file. None, or "none", is no dictionary."""
    if name is None or name == "none":
        return None
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"dictionary must be a name, a path or None, not {type(name).__name__}.")
    if storage.is_path(name, ".npz"):
        return read(Path(name))
    if (own := storage.user_folder() / "bases" / f"{name}.npz").exists():
        return read(own)
    folders = storage.SHIPPED / "bases", own.parent
    names = [path.stem for folder in folders for path in sorted(folder.glob("*.npz"))]
    if name not in names:
        raise InputError(unknown("dictionary", name, [*names, "none"]))
    return shipped(name)
