"""Turns the engine that every host runs into object files for any target's linker."""

import hashlib
import logging
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm

from rtsep.dsp.base import builds, native, processors
from rtsep.dsp.core import ENGINE
from rtsep.plugin.targets import Instructions, Target
from rtsep.store import storage

_EXPORTS = ("rtsep_configure", "rtsep_run")


def digest(target: Target, instructions: Instructions) -> str:
    """Changes whenever the object file would."""
    made_of = (
        builds.source_digest(Path(__file__)),
        llvmlite.__version__,
        target.triple,
        instructions,
    )
    return hashlib.sha256(repr(made_of).encode()).hexdigest()[:16]


def object_code(target: Target, instructions: Instructions) -> bytes:
    """Its functions' names end in the instructions' name, so that several can be linked at once."""
    path = storage.cache_folder() / f"kernels-{digest(target, instructions)}.o"
    if not path.exists():
        logging.getLogger("rtsep.compiling").info(target.name)
        with storage.whole(path, sweep=False) as draft:
            draft.write_bytes(_compiled(target, instructions))
    return path.read_bytes()


def _compiled(target: Target, instructions: Instructions) -> bytes:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple(target.triple).create_target_machine(
        cpu=instructions.cpu,
        features=",".join(f"+{feature}" for feature in instructions.features),
        opt=3,
        reloc="pic",
        codemodel="default",
    )
    module = processors.optimised(native.bitcode(ENGINE), machine)
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name in _EXPORTS:
            symbol.name, symbol.visibility = f"{symbol.name}_{instructions.name}", "hidden"
        elif not symbol.is_declaration:
            symbol.linkage = "internal"
    return bytes(machine.emit_object(module))
