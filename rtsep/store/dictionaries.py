"""Finds, reads and writes the engine's dictionaries."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from rtsep.dsp.base import quantised
from rtsep.dsp.model.nmf import MAX_BANKS
from rtsep.errors import InputError, unknown
from rtsep.store import archives, storage
from rtsep.store import dictionary_format as stored

_KIND = "the engine"


@dataclass(frozen=True)
class Dictionary:
    """With several banks of drum templates, the engine blends them to suit the music."""

    banks: tuple[str, ...]
    weights: dict[str, np.ndarray]
    """By names such as "nmf.sparsity"."""

    def of(self, *stages: str) -> dict[str, np.ndarray]:
        """The weights of these stages alone."""
        return {n: array for n, array in self.weights.items() if n.partition(".")[0] in stages}

    def with_weights(self, weights: Mapping[str, np.ndarray]) -> "Dictionary":
        return Dictionary(self.banks, {**self.weights, **weights})

    def only(self, bank: str) -> "Dictionary":
        index = self.banks.index(bank)
        chosen = {name: self.weights[name][index : index + 1] for name in stored.BANKED}
        return Dictionary((bank,), self.weights | chosen)

    def equals(self, other: "Dictionary") -> bool:
        return self is other or all(
            np.array_equal(array, other.weights[name]) for name, array in self.weights.items()
        )

    def copy_to(self, record: np.ndarray) -> None:
        """Fill a `dsp.state.WEIGHTS` record."""
        record["banks"] = len(self.banks)
        for name, array in self.of(*record.dtype.names or ()).items():
            stage, field = name.split(".")
            target = record[stage][field]
            target[: len(array)] = quantised.packed(array) if target.dtype == np.int8 else array

    def __getstate__(self) -> dict[str, Any]:
        """Under the stored names, as every release has pickled it."""
        return {"banks": self.banks, "weights": _by_stored_name(self)}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(vars(from_stored(saved["banks"], saved["weights"])))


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
    if (own := own_file(name)).exists():
        return read(own)
    return _shipped() if name == "auto" else _shipped().only(str(name))


def own_file(name: str | os.PathLike[str]) -> Path:
    """Where the user's dictionary of this name is, if there is one."""
    return Path(name) if storage.is_path(name, ".npz") else storage.user_folder() / f"{name}.npz"


def read(path: Path) -> Dictionary:
    return from_bytes(archives.read_bytes(path), path)


def from_bytes(data: bytes, called: Path | str) -> Dictionary:
    with archives.opened(data, called, _KIND, stored.VERSION) as archive:
        banks = tuple(archive.array("banks", "U", (range(1, MAX_BANKS + 1),)).tolist())
        arrays = {
            in_file: archive.floats(in_file, stored.shape(name, len(banks)), *stored.limits(name))
            for in_file, name in stored.NAMES[archive.version].items()
        }
    return from_stored(banks, arrays)


def from_stored(banks: tuple[str, ...], arrays: Mapping[str, np.ndarray]) -> Dictionary:
    """From arrays under their stored names.

    Format 1 ended with the band GRU, and format 2 had no CNNs for the mid band and the kit. A stage
    reads only what those before it put out, so the shipped ones serve any dictionary.
    """
    weights = {stored.NAMES[stored.VERSION][in_file]: array for in_file, array in arrays.items()}
    is_whole = weights.keys() == stored.SHAPES.keys()
    return Dictionary(banks, weights if is_whole else _shipped().weights | weights)


def to_bytes(dictionary: Dictionary) -> bytes:
    arrays = {"banks": np.array(dictionary.banks)} | _by_stored_name(dictionary)
    return archives.packed(_KIND, stored.VERSION, arrays)


def write(path: Path, dictionary: Dictionary) -> None:
    with storage.whole(path) as draft:
        draft.write_bytes(to_bytes(dictionary))


def _by_stored_name(dictionary: Dictionary) -> dict[str, np.ndarray]:
    names = stored.NAMES[stored.VERSION]
    return {in_file: dictionary.weights[name] for in_file, name in names.items()}
