"""Reads and writes dictionaries: versioned NumPy archives of plain arrays, never pickles."""

import io
import os
import zipfile
import zlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tokenize import TokenError

import numpy as np

from rtsep import storage
from rtsep.dsp.layout import BANKED_WEIGHTS, MAX_BANKS, POSITIVE_WEIGHTS, WEIGHT_SHAPES
from rtsep.errors import InputError, unknown

VERSION = 1
_LIMIT_MB = 16
_LARGEST_WEIGHT = 1e4


@dataclass(frozen=True)
class Dictionary:
    """With several banks of drum templates, the engine blends them to suit the music."""

    banks: tuple[str, ...]
    weights: dict[str, np.ndarray]

    def copy_to(self, record: np.ndarray) -> None:
        """Fill a `layout.WEIGHTS` record."""
        record["banks"] = len(self.banks)
        for name, array in self.weights.items():
            record[name][: len(array)] = array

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
    data = storage.read_bytes(path, _LIMIT_MB)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return _parse(archive)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        TokenError,
        ValueError,
        EOFError,
        OSError,
        RuntimeError,
        SyntaxError,
    ):
        raise InputError(f"{path}: not an rtsep dictionary, or a damaged one.") from None


def write(path: Path, dictionary: Dictionary) -> None:
    arrays = {"version": np.array(VERSION), "banks": np.array(dictionary.banks)}
    with storage.whole(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        for name, array in (arrays | dictionary.weights).items():
            # A bare ZipInfo has a fixed date, so the same weights make the same file.
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as file:
                np.lib.format.write_array(file, array, allow_pickle=False)


def _parse(archive: zipfile.ZipFile) -> Dictionary:
    version = int(_array(archive, "version", "iu", [()]))
    if version != VERSION:
        advice = " Upgrade rtsep to open it." if version > VERSION else ""
        raise InputError(f"format version {version}, but this rtsep reads {VERSION}.{advice}")
    banks = _array(archive, "banks", "U", [(n + 1,) for n in range(MAX_BANKS)])
    weights = {}
    for name, shape in WEIGHT_SHAPES.items():
        wanted = (len(banks), *shape[1:]) if name in BANKED_WEIGHTS else shape
        array = _array(archive, name, "f", [wanted])
        low = 1e-12 if name in POSITIVE_WEIGHTS else -_LARGEST_WEIGHT
        high = 100 if name == "sparsity" else _LARGEST_WEIGHT
        if not ((array >= low) & (array <= high)).all():
            raise InputError(f'"{name}" must hold numbers from {low:g} to {high:g}.')
        weights[name] = array.astype(np.float32)
    return Dictionary(tuple(banks.tolist()), weights)


def _array(
    archive: zipfile.ZipFile, name: str, kinds: str, shapes: list[tuple[int, ...]]
) -> np.ndarray:
    """Check what the header claims before any memory is set aside for it."""
    if f"{name}.npy" not in archive.namelist():
        raise InputError(f'not an rtsep dictionary: it has no "{name}".')
    with archive.open(f"{name}.npy") as file:
        if np.lib.format.read_magic(file) != (1, 0):
            raise InputError(f'"{name}" is not a plain array.')
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        if dtype.kind not in kinds or dtype.itemsize > 256:
            raise InputError(f'"{name}" holds {dtype}, which a dictionary does not use there.')
        if shape not in shapes:
            raise InputError(
                f'"{name}" has shape {shape}, where {shapes[-1]} is the most it can be.'
                if len(shapes) > 1
                else f'"{name}" has shape {shape}, not {shapes[0]}.'
            )
        file.seek(0)
        return np.asarray(np.lib.format.read_array(file, allow_pickle=False))
