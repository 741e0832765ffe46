"""Turns the engine's own compiled entry points into an object file with two C functions."""

from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types

from rtsep.dsp import entries
from rtsep.dsp.base.jit import OPTIONS, floats_at


def _configure(address: int, rate: float, channels: int, latency: int) -> None:
    entries.configure(address, rate, channels, latency)


def _process(address: int, samples: int, frames: int) -> None:
    channels = entries.state_at(address).setup.channels
    block = floats_at(samples, (1, channels, frames))
    entries.run(address, block, block, entries.REMIX)


def object_code() -> bytes:
    """`rtsep_configure` and `rtsep_process`, for this machine's processor."""
    exports: dict[str, Any] = {
        "rtsep_configure": (_configure, (types.intp, types.float64, types.intp, types.intp)),
        "rtsep_process": (_process, (types.intp, types.intp, types.intp)),
    }
    machine = llvm.Target.from_default_triple().create_target_machine(
        cpu=llvm.get_host_cpu_name(),
        features=llvm.get_host_cpu_features().flatten(),
        opt=3,
        reloc="pic",
        codemodel="default",
    )
    modules = []
    for name, (function, arguments) in exports.items():
        compiled = numba.cfunc(types.void(*arguments), **OPTIONS)(function)
        module = llvm.parse_assembly(compiled.inspect_llvm())
        module.get_function(compiled.native_name).name = name
        # Once nothing else is visible, LLVM can see that no kernel fails, and drops the code that
        # would report a failure to Python.
        for symbol in (*module.functions, *module.global_variables):
            if not symbol.is_declaration and symbol.name != name:
                symbol.linkage = "internal"
        modules.append(module)
    modules[0].link_in(modules[1])
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    builder.getModulePassManager().run(modules[0], builder)
    return bytes(machine.emit_object(modules[0]))
