"""Turns a module's exported kernels into C functions: compiled once, and from then on loaded.

Loading needs LLVM's linker but not Numba, which takes longer to import than the rest of rtsep.
"""

import ctypes
import threading
from typing import Any

import llvmlite.binding as llvm

from rtsep.dsp.base import builds, processors
from rtsep.dsp.base.builds import Build

_C_TYPES = {"int": ctypes.c_ssize_t, "float": ctypes.c_double, "None": None}


class Library:
    """A build in memory. Each function is an attribute, and lets go of the GIL while it runs."""

    def __init__(self, build: Build) -> None:
        machine = processors.machine(processors.this_one())
        linker = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        for code in build.objects:
            linker.add_object_file(llvm.ObjectFileRef.from_data(code))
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
            _builds[module] = on_disk(module) or _compile(module)
        return _builds[module]


def build_together(*modules: str) -> None:
    """Those that must be compiled are compiled at the same time. Name the slowest first."""
    with _lock:
        for module in modules:
            if module not in _builds and (found := on_disk(module)):
                _builds[module] = found
        if missing := [module for module in modules if module not in _builds]:
            from rtsep.dsp.base import compiler

            with compiler.meanwhile(missing[1:]):
                build(missing[0])
        for module in missing:
            build(module)


def on_disk(module: str) -> Build | None:
    return builds.cached(module) or builds.prebuilt(module)


def adopt(module: str, made: Build) -> None:
    """Take a build from another process, which may have had nowhere to keep it."""
    _builds[module] = made


def bitcode(module: str) -> bytes:
    with _lock:
        if not build(module).bitcode:
            _builds[module] = _compile(module)
        return _builds[module].bitcode


def assembly(module: str) -> str:
    """What runs on this processor, to be read. Each stage is a function of its own."""
    machine = processors.machine(processors.this_one())
    return str(machine.emit_assembly(processors.optimised(bitcode(module), machine)))


def _compile(module: str) -> Build:
    from rtsep.dsp.base import compiler

    made = compiler.build(module)
    builds.keep(module, made)
    return made
