"""Turns a module's exported kernels into C functions: compiled once, then loaded from a cache.

Loading needs LLVM's linker but not Numba, which takes longer to import than the rest of rtsep.
"""

import ctypes
import gc
import hashlib
import importlib
import json
import os
import sys
import tempfile
import threading
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm
import platformdirs

_DSP = Path(__file__).parents[1]
_C_TYPES = {"int": ctypes.c_ssize_t, "float": ctypes.c_double, "None": None}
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
    machine_code: bytes
    """For this processor and for `Library`."""
    bitcode: bytes
    """Not yet optimised, so that `object_code` can make it suit any processor."""


class Library:
    """A build in memory. Each function is an attribute, and lets go of the GIL while it runs."""

    def __init__(self, build: Build) -> None:
        linker = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _this_machine())
        linker.add_object_file(llvm.ObjectFileRef.from_data(build.machine_code))
        linker.finalize_object()
        for name, signature in build.signatures.items():
            *arguments, result = (_C_TYPES[kind] for kind in signature)
            prototype = ctypes.CFUNCTYPE(result, *arguments)  # type: ignore[arg-type]
            setattr(self, name, prototype(linker.get_function_address(name)))
        linker.detach()  # Never freed, as a callback may outlive every reference to its code.

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"no function named {name} is exported.")


def address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


_lock = threading.RLock()
_builds: dict[str, Build] = {}
_libraries: dict[str, Library] = {}


def library(module: str) -> Library:
    with _lock:
        if module not in _libraries:
            _libraries[module] = Library(build(module))
        return _libraries[module]


def build(module: str) -> Build:
    with _lock:
        if module not in _builds:
            _builds[module] = cached(module) or _compile(module)
        return _builds[module]


def adopt(module: str, made: Build) -> None:
    """Take a build from another process, which may have had nowhere to keep it."""
    _builds[module] = made


def source_digest(*more: Path) -> str:
    """Changes whenever a kernel does, or one of the `more` files."""
    paths = [*sorted(_DSP.rglob("*.py")), *more]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


def object_code(bitcode: bytes, machine: llvm.TargetMachine) -> bytes:
    return bytes(machine.emit_object(optimised(bitcode, machine)))


def optimised(bitcode: bytes, machine: llvm.TargetMachine) -> llvm.ModuleRef:
    module = llvm.parse_bitcode(bitcode)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    builder.getModulePassManager().run(module, builder)
    return module


def assembly(module: str) -> str:
    """What runs on this processor, to be read. Each stage is a function of its own."""
    machine = _this_machine()
    return str(machine.emit_assembly(optimised(build(module).bitcode, machine)))


def _processor() -> tuple[str, str]:
    """Numba's own settings are obeyed, as they are how a build is made to suit older machines."""
    name = os.environ.get("NUMBA_CPU_NAME") or llvm.get_host_cpu_name()
    features = "" if name == "generic" else llvm.get_host_cpu_features().flatten()
    return name, os.environ.get("NUMBA_CPU_FEATURES", features)


def _this_machine() -> llvm.TargetMachine:
    """As Numba sets it up for code that is run where it is made."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target, (name, features) = llvm.Target.from_triple(llvm.get_process_triple()), _processor()
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, 3, relocation, "jitdefault", jit=True)


def _compile(module: str) -> Build:
    from rtsep.dsp.base import lowering

    collecting = gc.isenabled()
    gc.disable()  # Looking through Numba's objects for garbage takes a fifth of the time.
    try:
        signatures, bitcode = lowering.exports(importlib.import_module(module))
    finally:
        if collecting:
            gc.enable()
    made = Build(signatures, object_code(bitcode, _this_machine()), bitcode)
    for path in _places(module):
        with suppress(OSError):
            _keep(made, path)
            break
    return made


def _places(module: str) -> list[Path]:
    """The name tells apart all that could make a build wrong: sources, compiler and processor."""
    folder = _DSP.parents[1].joinpath(*module.split(".")).parent
    made_by = (llvmlite.__version__, sys.platform, llvm.get_process_triple(), _processor())
    key = hashlib.sha256(repr((source_digest(*sorted(folder.glob("*.py"))), made_by)).encode())
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    usual = [platformdirs.user_cache_path("rtsep", False), _DSP / "__pycache__"]
    folders = [Path(chosen)] if chosen else usual
    return [folder / f"{module}-{key.hexdigest()[:20]}.zip" for folder in folders]


def cached(module: str) -> Build | None:
    """A file that is cut short or damaged fails its checksums, and counts as not there."""
    for path in _places(module):
        with suppress(*_UNREADABLE), zipfile.ZipFile(path) as archive:
            signatures, machine_code, bitcode = map(archive.read, Build._fields)
            return Build(json.loads(signatures), machine_code, bitcode)
    return None


def _keep(made: Build, path: Path) -> None:
    """Whole or not at all, so that neither a kill nor another first run can spoil it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    family = path.name.partition("-")[0] + "-"
    handle, draft = tempfile.mkstemp(".part", family, path.parent)
    with open(handle, "wb") as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("signatures", json.dumps(made.signatures))
        archive.writestr("machine_code", made.machine_code)
        archive.writestr("bitcode", made.bitcode)
    os.chmod(draft, 0o644)
    os.replace(draft, path)
    with suppress(OSError):
        for old in sorted(path.parent.glob(f"{family}*"), key=os.path.getmtime)[:-_KEPT]:
            old.unlink()
