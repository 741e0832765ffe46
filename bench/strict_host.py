"""Builds the strict host of a format for any target, and plays a plugin in it."""

import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rtsep.dsp.knobs import KNOBS
from rtsep.plugin import bundle, header, linking
from rtsep.plugin.formats import VST3, Format
from rtsep.plugin.targets import Target
from rtsep.store import dictionaries

Command = Sequence[str | Path]
"""The host, after whatever emulator runs it."""
_IMPORTS = {
    "kernel32": "CreateThread ExitProcess GetProcAddress LoadLibraryA WaitForSingleObject",
    "msvcrt": "__getmainargs atof atoi calloc clock exit exp fclose fflush fopen fread free fseek "
    "ftell fwrite log10 malloc memcmp memcpy memset printf puts rewind sin sscanf strcmp strtoul",
}


def source_of(kind: Format) -> Path:
    return Path(__file__).with_name("strict_host.c" if kind is VST3 else f"strict_{kind.name}.c")


def build(
    folder: Path, target: Target, compiler: list[str] | None = None, kind: Format = VST3
) -> Path:
    source, program = source_of(kind), folder / f"{kind.name}-host-{target.name}.exe"
    compiler = compiler or linking.compiler(target)
    if target.system == "windows":
        files = {
            "host.c": source.read_bytes(),
            "strict.h": source.with_name("strict.h").read_bytes(),
        }
        flags = ["-entry:enter", "-subsystem:console"]
        program.write_bytes(linking.for_windows(compiler, files, "host.c", _IMPORTS, flags))
    else:
        arguments = ["-O2", "-std=gnu11", str(source), "-lm", "-ldl", "-lpthread", f"-o{program}"]
        subprocess.run([*compiler, *arguments], check=True, env=linking.environment())
    return program


def plugin(
    target: Target, compiler: list[str] | None = None, kind: Format = VST3, **knobs: float
) -> Path:
    """The library of a plugin with the usual dictionary and latency."""
    values = {name: knob.default for name, knob in KNOBS.items()} | knobs
    built = bundle.build(
        "rtsep", dictionaries.load("universal"), "live", values, target, compiler, kind
    )
    return bundle.binary(built, target)


def check(host: Command, library: Path) -> subprocess.CompletedProcess[str]:
    return subprocess.run([*host, library, "check"], capture_output=True, text=True, timeout=600)


def render(
    host: Command,
    library: Path,
    audio: np.ndarray,
    rate: int,
    points: Sequence[tuple[str, int, float]] = (),
) -> tuple[np.ndarray, float]:
    """The mix, the drums and the harmonic stem of stereo `audio`, and the CPU seconds for them.

    Each point of automation is a knob's name, a frame and a value.
    """
    is_vst3 = ".vst3" in str(library)
    words = [
        f"{[*KNOBS].index(name)}:{frame}:{header.position(name, value) if is_vst3 else value}"
        for name, frame, value in points
    ]
    with tempfile.TemporaryDirectory() as folder:
        given, made = Path(folder, "in"), Path(folder, "out")
        audio.astype("<f4").tofile(given)
        command = [*host, library, "render", given, made, str(rate), "512", *words]
        seconds = float(subprocess.check_output(command, timeout=600))
        return np.fromfile(made, "<f4").reshape(3, *audio.shape), seconds
