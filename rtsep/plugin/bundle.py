"""Links the kernels, a dictionary and the C shim into a .vst3 bundle, and caches it."""

import hashlib
import json
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np
import pedalboard

import rtsep
from rtsep.dsp import layout
from rtsep.dsp.base.native import source_digest
from rtsep.dsp.core import REMIX
from rtsep.dsp.knobs import KNOBS, Knob
from rtsep.errors import InputError
from rtsep.store import storage
from rtsep.store.dictionaries import Dictionary

_HERE = Path(__file__).parent
_INSTEAD = "In Python, rtsep.Chain holds a Separator beside pedalboard's effects with no plugin."
_SOURCES = ("shim.c", "parameters.h", "vst3.h")


def taper(knob: Knob) -> tuple[list[float], list[float]]:
    """Four corners of the line from a host's 0 to 1 to a knob's value. DAW projects depend on them.

    Each thousandth of the way falls on a round value, because pedalboard sets no finer than that.
    """
    if knob.unit == "dB":
        return [0, 0.52, 0.84, 1], [knob.low, -8, 8, knob.high]
    if knob.name == "sharpness":
        return [0, 0.3, 0.5, 1], [knob.low, 1, 1.5, knob.high]
    return [0, 0.25, 0.5, 1], [knob.low + (knob.high - knob.low) * at for at in (0, 0.25, 0.5, 1)]


def instance(dictionary: Dictionary, latency: str, knobs: dict[str, float]) -> Any:
    """A loaded plugin. The knobs are set afterwards, so that one build serves them all."""
    defaults = {name: knob.default for name, knob in KNOBS.items()}
    plugin: Any = pedalboard.load_plugin(str(build("rtsep", dictionary, latency, defaults)))
    for parameter, (name, knob) in zip(plugin._parameters, KNOBS.items(), strict=False):
        positions, values = taper(knob)
        parameter.raw_value = float(np.interp(knobs[name], values, positions))
    plugin.reset()  # Loading runs audio through it, after which a stream would not be aligned.
    return plugin


def build(name: str, dictionary: Dictionary, latency: str, knobs: dict[str, float]) -> Path:
    """The bundle in the cache, built now if it is not there."""
    if sys.platform != "linux":
        raise InputError(f"the VST3 can be built only on Linux so far. {_INSTEAD}")
    if not re.fullmatch(r"\w[\w .+-]{0,39}", name, re.ASCII):
        raise InputError(
            f'"{name}" cannot name a plugin. Give --name up to 40 plain letters, digits or spaces.'
        )
    weights = layout.allocate(layout.WEIGHTS)
    dictionary.copy_to(weights)
    files = {source: (_HERE / source).read_bytes() for source in _SOURCES}
    files |= {"build.h": _header(name, latency, knobs).encode(), "weights.bin": weights.tobytes()}
    processor = (
        llvm.get_host_cpu_name(),
        llvm.get_host_cpu_features().flatten(),
        llvmlite.__version__,
    )
    kernels = _digest(source_digest(_HERE / "kernels.py").encode(), repr(processor).encode())
    bundle = storage.cache_folder() / _digest(kernels.encode(), *files.values()) / f"{name}.vst3"
    if not _binary(bundle).exists():
        compiler = _compiler()
        files["kernels.o"] = _kernels(storage.cache_folder() / f"kernels-{kernels}.o")
        _link(compiler, files, _binary(bundle))
    return bundle


def install(bundle: Path, folder: Path, *, overwrite: bool) -> Path:
    """A DAW that has the old one loaded keeps it, as the file is replaced and not rewritten."""
    target = _binary(folder / bundle.name)
    storage.check_output(target, (), overwrite=overwrite)
    with storage.whole(target) as draft:
        shutil.copy(_binary(bundle), draft)
    return folder / bundle.name


def _binary(bundle: Path) -> Path:
    return bundle / "Contents" / f"{platform.machine()}-linux" / f"{bundle.stem}.so"


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def _compiler() -> list[str]:
    for command in (
        [os.environ["CC"]] if os.environ.get("CC", "").strip() else ["cc", "gcc", "clang"]
    ):
        if shutil.which((words := shlex.split(command))[0]):
            return words
    raise InputError(
        f"building the VST3 needs a C compiler (sudo apt install gcc, or set CC). {_INSTEAD}"
    )


def _kernels(path: Path) -> bytes:
    if not path.exists():
        from rtsep.plugin.kernels import object_code

        with storage.whole(path, sweep=False) as draft:
            draft.write_bytes(object_code())
    return path.read_bytes()


def _link(compiler: list[str], files: dict[str, bytes], binary: Path) -> None:
    # "-z defs" makes any symbol that would need Python an error now, and not in a DAW.
    flags = ["-O2", "-std=gnu11", "-shared", "-fPIC", "-Wl,-z,defs", "-Wl,-Bsymbolic", "-s"]
    with tempfile.TemporaryDirectory() as folder:
        for name, data in files.items():
            Path(folder, name).write_bytes(data)
        command = [*compiler, *flags, "shim.c", "kernels.o", "-lm", "-o", "plugin.so"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        if done.returncode:
            said = (
                " ".join(done.stderr.strip().splitlines()[:3]) or f"exit status {done.returncode}"
            )
            raise InputError(f"{compiler[0]} could not build the VST3: {said}. {_INSTEAD}")
        with storage.whole(binary, sweep=False) as draft:
            shutil.copy(Path(folder, "plugin.so"), draft)


def _header(name: str, latency: str, knobs: dict[str, float]) -> str:
    """All that the shim knows of the engine."""

    def listed(values: Any) -> str:
        return "{" + ", ".join(map(str, values)) + "}"

    rows = [
        listed(
            [
                json.dumps(knob.name.removesuffix("_db").title()),
                json.dumps("dB" if knob.unit == "dB" else ""),
                int(knob.unit == "switch"),
                layout.offset(layout.STATE, "knobs", knob.name),
                float(knobs[knob.name]),
                *map(listed, taper(knob)),
            ]
        )
        for knob in KNOBS.values()
    ]
    defines = {
        "NAME": json.dumps(name),
        "VERSION": json.dumps(rtsep.__version__),
        # From the name alone, so that a project finds the plugin again after a rebuild.
        "CLASS_ID": listed(hashlib.sha256(f"rtsep/{name}".encode()).digest()[:16]),
        "LATENCY": layout.LATENCIES.index(latency),
        "REMIX": REMIX,
        "MIN_RATE": layout.MIN_RATE,
        "MAX_RATE": layout.MAX_RATE,
        "STATE_BYTES": layout.STATE.itemsize,
        "WEIGHTS_AT": layout.offset(layout.STATE, "weights"),
        "WEIGHTS_BYTES": layout.WEIGHTS.itemsize,
        "WANTS_RESET_AT": layout.offset(layout.STATE, "wants_reset"),
        "DELAY_AT": layout.offset(layout.STATE, "setup", "delay"),
        "KNOB_COUNT": len(KNOBS),
        "KNOB_TABLE": listed(rows),
    }
    return "".join(f"#define {key} {value}\n" for key, value in defines.items())
