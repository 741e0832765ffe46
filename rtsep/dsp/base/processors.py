"""From LLVM bitcode to machine code, for this processor or another."""

import os
from typing import NamedTuple

import llvmlite.binding as llvm


class Processor(NamedTuple):
    """In LLVM's words."""

    triple: str
    name: str
    features: str


def this_one() -> Processor:
    """Numba's own settings are obeyed, as they are how a build is made to suit older machines."""
    name = os.environ.get("NUMBA_CPU_NAME") or llvm.get_host_cpu_name()
    features = "" if name == "generic" else llvm.get_host_cpu_features().flatten()
    return Processor(
        llvm.get_process_triple(), name, os.environ.get("NUMBA_CPU_FEATURES", features)
    )


def machine(processor: Processor) -> llvm.TargetMachine:
    """As Numba sets it up for code that is loaded straight into memory."""
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    target = llvm.Target.from_triple(processor.triple)
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(
        processor.name, processor.features, 3, relocation, "jitdefault", jit=True
    )


def object_code(bitcode: bytes, machine: llvm.TargetMachine) -> bytes:
    return bytes(machine.emit_object(optimised(bitcode, machine)))


def optimised(bitcode: bytes, machine: llvm.TargetMachine) -> llvm.ModuleRef:
    module = llvm.parse_bitcode(bitcode)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    # These would double the code, which leaves the cache between blocks as the data does.
    options.loop_unrolling = options.loop_interleaving = False
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    return module
