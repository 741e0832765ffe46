"""Finds, reads and writes the engine's dictionaries."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from rtsep.dsp.layout import (
    BANKED_WEIGHTS,
    MAX_BANKS,
    NMF_SHAPES,
    POSITIVE_WEIGHTS,
    REFINER_SHAPES,
    STREAMING_SHAPES,
    WEIGHT_SHAPES,
)
from rtsep.errors import InputError, unknown
from rtsep.store import archives, storage

VERSION = 2
_KIND = "the engine"
_LARGEST_WEIGHT = 1e4
_FORMAT_1 = NMF_SHAPES | REFINER_SHAPES


@dataclass(frozen=True)
class Dictionary:
    """With several banks of drum templates, the engine blends them to suit the music."""

    banks: tuple[str, ...]
    weights: dict[str, np.ndarray]

    def copy_to(self, record: np.ndarray) -> None:
        """Fill a `layout.WEIGHTS` record."""
        record["banks"] = len(self.banks)
        for name in self.weights.keys() & STREAMING_SHAPES:
            record[name][: len(self.weights[name])] = self.weights[name]

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(vars(completed(**saved)))

    def equals(self, other: "Dictionary") -> bool:
        return self is other or all(
            np.array_equal(array, other.weights[name]) for name, array in self.weights.items()
        )

    def only(self, bank: str) -> "Dictionary":
        index = self.banks.index(bank)
        chosen = {name: self.weights[name][index : index + 1] for name in BANKED_WEIGHTS}
        return Dictionary((bank,), self.weights | chosen)


@cache
def _shipped() -> Dictionary:
    return read(storage.SHIPPED / "dictionaries.npz")


def names() -> list[str]:
    own = sorted(path.stem for path in storage.user_folder().glob("*.npz"))
    return list(dict.fromkeys([*_shipped().banks, "auto", *own]))


def load(name: str | os.PathLike[str] | Dictionary) -> Dictionary:
    """A dictionary from its file, from the user's folder, or from those that ship."""
    if isinstance(name, Dictionary):
        return name
    if storage.is_path(name, ".npz"):
        return read(Path(name))
    if name not in names():
        raise InputError(unknown("dictionary", name, names()))
    if (own := storage.user_folder() / f"{name}.npz").exists():
        return read(own)
    return _shipped() if name == "auto" else _shipped().only(str(name))


def read(path: Path) -> Dictionary:
    with archives.read(path, _KIND, VERSION) as archive:
        banks = archive.array("banks", "U", (range(1, MAX_BANKS + 1),))
        weights = {
            name: archive.floats(
                name,
                (len(banks), *shape[1:]) if name in BANKED_WEIGHTS else shape,
                # Within these, nothing that the kernels work out can overflow.
                1e-12 if name in POSITIVE_WEIGHTS else -_LARGEST_WEIGHT,
                100 if name == "sparsity" else _LARGEST_WEIGHT,
            )
            for name, shape in WEIGHT_SHAPES.items()
            if archive.version > 1 or name in _FORMAT_1
        }
        return completed(tuple(banks.tolist()), weights)


def completed(banks: tuple[str, ...], weights: dict[str, np.ndarray]) -> Dictionary:
    """Format 1 ended with the refiner. The later stages read only its masks, so the shipped ones
    serve any dictionary."""
    whole = weights.keys() >= WEIGHT_SHAPES.keys()
    return Dictionary(banks, weights if whole else _shipped().weights | weights)


def write(path: Path, dictionary: Dictionary) -> None:
    archives.write(path, _KIND, VERSION, {"banks": np.array(dictionary.banks)} | dictionary.weights)
