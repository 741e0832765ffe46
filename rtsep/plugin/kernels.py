"""Turns the engine that every host runs into an object file for a linker."""

import llvmlite.binding as llvm

from rtsep.dsp.base import native
from rtsep.dsp.core import ENGINE


def object_code() -> bytes:
    """`rtsep_configure` and `rtsep_run`, for this machine's processor."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_default_triple().create_target_machine(
        cpu=llvm.get_host_cpu_name(),
        features=llvm.get_host_cpu_features().flatten(),
        opt=3,
        reloc="pic",
        codemodel="default",
    )
    return native.object_code(native.build(ENGINE).bitcode, machine)
