"""Where compiled modules are kept: in the user's cache, and ready-made in a release wheel."""

import hashlib
import json
import os
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import llvmlite
import llvmlite.binding as llvm
import platformdirs

from rtsep.dsp.base import processors

_DSP = Path(__file__).parents[1]
PREBUILT = _DSP / "prebuilt"
_KEPT = 16
"""Builds of one module in the cache: enough for several versions and processors."""
_UNREADABLE = (
    OSError,
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    ValueError,
    RuntimeError,
)
"""What `zipfile` raises for a file that is missing, or damaged in one place or another."""


class Build(NamedTuple):
    signatures: dict[str, list[str]]
    """For each function, the names of its arguments' types and then of its result's."""
    objects: list[bytes]
    """The machine code, as object files."""
    bitcode: bytes
    """Not yet optimised, so that it can be made to suit any processor. A wheel's has none."""


def source_digest(*more: Path) -> str:
    """Changes whenever a kernel does, or one of the `more` files."""
    return hashlib.sha256(_engines_source() + _joined(more)).hexdigest()[:12]


@cache
def _engines_source() -> bytes:
    return _joined(sorted(_DSP.rglob("*.py"), key=Path.as_posix))


def _joined(paths: Iterable[Path]) -> bytes:
    return b"".join(path.read_bytes() for path in paths)


def cached(module: str) -> Build | None:
    return next(filter(None, map(_read, _places_in_cache(module))), None)


def keep(module: str, made: Build) -> None:
    """In the first folder that will have it, or in none."""
    for path in _places_in_cache(module):
        with suppress(OSError):
            write(made, path)
            family = sorted(path.parent.glob(f"{module}-*"), key=os.path.getmtime)
            for old in family[:-_KEPT]:
                old.unlink()
        if path.exists():
            return


def prebuilt_name(module: str, system: str, architecture: str, features: tuple[str, ...]) -> str:
    """It says all that the build needs. system: as `sys.platform`. The others: in LLVM's words."""
    return "-".join([module, _digest_of(module), system, architecture, *features]) + ".zip"


def prebuilt(module: str) -> Build | None:
    """The wheel's fastest build that suits these sources and this processor."""
    if not PREBUILT.is_dir() or {"NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES"} & os.environ.keys():
        return None
    architecture = llvm.get_process_triple().partition("-")[0].replace("arm64", "aarch64")
    start = prebuilt_name(module, sys.platform, architecture, ()).removesuffix(".zip")
    present = llvm.get_host_cpu_features()
    for path in sorted(PREBUILT.glob(f"{start}*"), key=lambda path: -len(path.name)):
        features = path.stem.removeprefix(start).split("-")[1:]
        if all(map(present.get, features)):
            return _read(path)
    return None


def write(made: Build, path: Path) -> None:
    """Whole or not at all, so that neither a kill nor another first run can spoil it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    handle, draft = tempfile.mkstemp(".part", path.name.partition("-")[0] + "-", path.parent)
    with open(handle, "wb") as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("signatures", json.dumps(made.signatures))
        for number, code in enumerate(made.objects):
            archive.writestr(f"{number}.o", code)
        archive.writestr("bitcode", made.bitcode)
    os.chmod(draft, 0o644)
    os.replace(draft, path)


def _read(path: Path) -> Build | None:
    """A file that is cut short or damaged fails its checksums, and counts as not there."""
    with suppress(*_UNREADABLE), zipfile.ZipFile(path) as archive:
        signatures, *objects, bitcode = map(archive.read, archive.namelist())
        return Build(json.loads(signatures), objects, bitcode)
    return None


def _digest_of(module: str) -> str:
    folder = _DSP.parents[1].joinpath(*module.split(".")).parent
    return source_digest(*sorted(folder.glob("*.py"), key=Path.as_posix))


def _places_in_cache(module: str) -> list[Path]:
    """The name tells apart all that could make a build wrong: sources, compiler and processor."""
    made_by = (llvmlite.__version__, sys.platform, processors.this_one())
    key = hashlib.sha256(repr((_digest_of(module), made_by)).encode())
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    usual = [platformdirs.user_cache_path("rtsep", False), _DSP / "__pycache__"]
    folders = [Path(chosen)] if chosen else usual
    return [folder / f"{module}-{key.hexdigest()[:20]}.zip" for folder in folders]
