"""Compiles a module in two halves at once: its exports here, and its `apart` stages in a helper.

The helper is this file, run by another Python. Where there can be none, or it fails, its half is
compiled here afterwards. Progress goes to the logger "rtsep.compiling", as each record's `done`.
"""

import gc
import importlib
import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite.binding as llvm

from rtsep.dsp.base import jit, processors
from rtsep.dsp.base.builds import Build

_LOWERING_SHARE = 0.75
"""Of a half's time. The rest is LLVM's, which tells nothing of its progress."""
_log = logging.getLogger("rtsep.compiling")


def build(name: str) -> Build:
    module = importlib.import_module(name)
    exports, kernels = _exports(module), _reached(_exports(module).values())
    apart = _apart(module)
    lowered: set[Callable[..., Any]] = set()

    def report(function: Callable[..., Any]) -> None:
        lowered.add(function)
        count = sum(kernel.function in lowered for kernel in kernels)
        _log.info(name, extra={"done": _LOWERING_SHARE * count / max(len(kernels), 1)})

    _log.info(name, extra={"done": 0.0})
    try:
        with _python("-m", __name__, name) if apart else nullcontext(bytes) as other_half:
            halves = [_half(exports, report)]
            if apart:
                _log.info(name, extra={"done": 0.95})
                pickled = other_half()
                halves.append(pickle.loads(pickled) if pickled else _half(apart, None))
    finally:
        _log.info(name, extra={"done": 1.0})

    whole, *others = (llvm.parse_bitcode(bitcode) for bitcode, _ in halves)
    for other in others:
        whole.link_in(other)
    signatures = {name: function.c_signature for name, function in exports.items()}
    return Build(signatures, [code for _, code in halves], whole.as_bitcode())


def _half(
    functions: dict[str, Any], report: Callable[[Callable[..., Any]], None] | None
) -> tuple[bytes, bytes]:
    """The bitcode and the object file of some functions, by their names in C."""
    collecting = gc.isenabled()
    gc.disable()  # Looking through Numba's objects for garbage takes a fifth of the time.
    try:
        from rtsep.dsp.base import lowering

        bitcode = lowering.bitcode(functions, report)
    finally:
        if collecting:
            gc.freeze()  # Or the first collection would look through them all.
            gc.enable()
    return bitcode, processors.object_code(bitcode, processors.machine(processors.this_one()))


def _exports(module: ModuleType) -> dict[str, Any]:
    return {name: item for name, item in vars(module).items() if hasattr(item, "c_signature")}


def _apart(module: ModuleType) -> dict[str, jit.Apart]:
    found = {item for item in _named(_exports(module).values()) if isinstance(item, jit.Apart)}
    return {stage.symbol: stage for stage in sorted(found, key=lambda stage: stage.symbol)}


def _reached(functions: Any) -> set[jit.Kernel]:
    return {item for item in _named(functions) if isinstance(item, jit.Kernel)}


def _named(functions: Any) -> set[jit.Marked]:
    """All that these name, and that their kernels do in turn, but not what `apart` stages do."""
    found: set[jit.Marked] = set()
    waiting = [*functions]
    while waiting:
        function = waiting.pop()
        names = function.__code__.co_names
        values = [function.__globals__.get(name) for name in names]
        modules = [value for value in values if isinstance(value, ModuleType)]
        values += [vars(module).get(name) for module in modules for name in names]
        new = {value for value in values if isinstance(value, jit.Marked)} - found
        found |= new
        waiting += [item.function for item in new if isinstance(item, jit.Kernel)]
    return found


@contextmanager
def meanwhile(names: list[str]) -> Iterator[None]:
    """Other Pythons compile these modules into the cache, if they can. The end waits for them."""
    program = "import os, sys, rtsep.dsp.base.native as n; n.build(sys.argv[1]); os._exit(0)"
    with ExitStack() as stack:
        waits = [stack.enter_context(_python("-c", program, name)) for name in names]
        yield
        for wait in waits:
            wait()


@contextmanager
def _python(*arguments: str) -> Iterator[Callable[[], bytes | None]]:
    """Yields the way to wait for its output, which is None if it failed or would be no help."""
    process = None
    # In a frozen or an embedded Python, the executable is some other program.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if is_python and (os.cpu_count() or 1) > 1:
        with suppress(OSError):
            process = subprocess.Popen(
                [sys.executable, "-P", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            )

    def output() -> bytes | None:
        printed = process.communicate()[0] if process else b""
        return printed if process and process.returncode == 0 else None

    try:
        yield output
    finally:
        if process and process.poll() is None:
            process.kill()
            process.communicate()


if __name__ == "__main__":
    with open(os.dup(1), "wb") as pipe:
        os.dup2(2, 1)  # Whatever Numba prints must not go with the result.
        pipe.write(pickle.dumps(_half(_apart(importlib.import_module(sys.argv[1])), None)))
    os._exit(0)  # Freeing Numba's objects one by one would take another second.
