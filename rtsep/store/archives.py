"""Versioned NumPy archives of plain arrays. Nothing in one is unpickled or taken on trust."""

import io
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from rtsep.errors import InputError, check_version, parsing
from rtsep.store import storage

_LIMIT_MB = 16


class Archive:
    def __init__(self, members: zipfile.ZipFile) -> None:
        self._members = members
        self.version = int(self.array("version", "iu", ()))

    def array(self, name: str, kinds: str, shape: tuple[int | range, ...]) -> np.ndarray:
        """Check what the header claims before any memory is set aside for it."""
        if f"{name}.npy" not in self._members.namelist():
            raise InputError(f'not an rtsep dictionary: it has no "{name}".')
        with self._members.open(f"{name}.npy") as file:
            if np.lib.format.read_magic(file) != (1, 0):
                raise InputError(f'"{name}" is not a plain array.')
            found, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
            if dtype.kind not in kinds or dtype.itemsize > 256:
                raise InputError(f'"{name}" holds {dtype}, which a dictionary does not use there.')
            sizes = [size if isinstance(size, range) else range(size, size + 1) for size in shape]
            if len(found) != len(sizes) or not all(map(range.__contains__, sizes, found)):
                wanted = ", ".join(f"{s[0]} to {s[-1]}" if len(s) > 1 else str(s[0]) for s in sizes)
                raise InputError(f'"{name}" has shape {found}, and must have ({wanted}).')
            size = math.prod(found) * dtype.itemsize
            if not size or len(data := file.read(size)) < size:
                raise InputError(f'"{name}" is cut short.')
            return np.frombuffer(data, dtype).reshape(found, order="F" if is_fortran else "C")

    def floats(
        self, name: str, shape: tuple[int | range, ...], low: float, high: float
    ) -> np.ndarray:
        array = self.array(name, "f", shape)
        if not ((array >= np.float64(low)) & (array <= np.float64(high))).all():
            raise InputError(f'"{name}" must hold numbers from {low:g} to {high:g}.')
        return array.astype(np.float32)


def read_bytes(path: Path) -> bytes:
    return storage.read_bytes(path, _LIMIT_MB)


@contextmanager
def opened(data: bytes, called: Path | str, kind: str, version: int) -> Iterator[Archive]:
    """`kind` says who the dictionary is for: "the engine" or "the methods"."""
    try:
        with parsing(_damaged), zipfile.ZipFile(io.BytesIO(data)) as members:
            archive = Archive(members)
            check_version(archive.version, version)
            if (found := str(archive.array("kind", "U", ()))) != kind:
                raise InputError(f"this dictionary is for {found}, and not for {kind}.")
            yield archive
    except InputError as error:
        raise InputError(f"{called}: {error}") from None


def _damaged(_error: Exception) -> InputError:
    return InputError("not an rtsep dictionary, or a damaged one.")


def packed(kind: str, version: int, arrays: dict[str, np.ndarray]) -> bytes:
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as members:
        for name, array in (
            {"version": np.array(version), "kind": np.array(kind)} | arrays
        ).items():
            # A bare ZipInfo has a fixed date, so the same arrays make the same file.
            with members.open(zipfile.ZipInfo(f"{name}.npy"), "w") as file:
                np.lib.format.write_array(file, array, allow_pickle=False)
    return data.getvalue()
