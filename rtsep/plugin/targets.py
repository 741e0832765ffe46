"""The systems that the plugin is built for, and what each asks of a bundle."""

import os
import platform
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import llvmlite.binding as llvm

from rtsep.errors import InputError, unknown


class Instructions(NamedTuple):
    """A set of vector instructions that the engine is compiled for. system.h chooses on loading."""

    name: str
    cpu: str
    features: tuple[str, ...] = ()


_AVX2 = Instructions("AVX2", "x86-64", ("avx2", "fma", "f16c"))
_AVX512 = Instructions(
    "AVX512", "x86-64", (*_AVX2.features, "avx512f", "avx512dq", "avx512bw", "avx512vl")
)
_X64 = (_AVX512, _AVX2, Instructions("BASELINE", "x86-64"))
_GENERIC = (Instructions("BASELINE", "generic"),)
OLDEST_MACOS = "11.0"


class Target(NamedTuple):
    name: str
    triple: str
    """LLVM's name for it."""
    zig: str | None
    """Zig's, with the oldest system that the plugin will load on."""
    binary: str
    """Where the binary lies in the bundle's Contents."""
    instructions: tuple[Instructions, ...]
    """The fastest first. The last runs on every processor of the kind."""

    @property
    def system(self) -> str:
        return self.name.partition("-")[0]

    def only_here(self) -> "Target":
        """With the one engine that this processor would choose, which is quicker to build."""
        present = llvm.get_host_cpu_features()
        fitting = (each for each in self.instructions if all(map(present.get, each.features)))
        return self._replace(instructions=(next(fitting),))


TARGETS = {
    target.name: target
    for target in (
        Target(
            "linux-x64",
            "x86_64-unknown-linux-gnu",
            "x86_64-linux-gnu.2.17",
            "x86_64-linux/{}.so",
            _X64,
        ),
        Target(
            "linux-arm64",
            "aarch64-unknown-linux-gnu",
            "aarch64-linux-gnu.2.17",
            "aarch64-linux/{}.so",
            _GENERIC,
        ),
        Target(
            "windows-x64",
            "x86_64-w64-windows-gnu",
            "x86_64-windows-gnu",
            "x86_64-win/{}.vst3",
            _X64,
        ),
        Target(
            "macos-arm64",
            f"arm64-apple-macosx{OLDEST_MACOS}",
            f"aarch64-macos.{OLDEST_MACOS}",
            "MacOS/{}",
            (Instructions("BASELINE", "apple-m1"),),
        ),
        # macOS hides AVX-512 from a thread until it has used it.
        Target(
            "macos-x64",
            f"x86_64-apple-macosx{OLDEST_MACOS}",
            f"x86_64-macos.{OLDEST_MACOS}",
            "MacOS/{}",
            _X64[1:],
        ),
    )
}
_SYSTEMS = {"linux": "linux", "win32": "windows", "darwin": "macos"}
_PROCESSORS = {"x86_64": "x64", "amd64": "x64", "aarch64": "arm64", "arm64": "arm64"}


def named(name: str | None) -> Target:
    """None is this machine."""
    if name is not None:
        if name not in TARGETS:
            raise InputError(unknown("target", name, TARGETS))
        return TARGETS[name]
    machine = platform.machine()
    own = f"{_SYSTEMS.get(sys.platform, sys.platform)}-{_PROCESSORS.get(machine.lower(), machine)}"
    if own in TARGETS:
        return TARGETS[own]
    if sys.platform == "linux":
        return Target(own, llvm.get_process_triple(), None, machine + "-linux/{}.so", _GENERIC)
    raise InputError(f"there is no VST3 for {own}. Give --target one of: {', '.join(TARGETS)}.")


def plugin_folder(target: Target) -> Path:
    """Where this machine's DAWs look."""
    if target.system != _SYSTEMS.get(sys.platform):
        raise InputError(
            f"a {target.name} plugin cannot be installed here. Build it with -o, and copy it over."
        )
    if target.system == "windows":
        # Every DAW looks in the shared folder, but only an administrator may write there.
        shared = Path(os.environ.get("COMMONPROGRAMFILES", "C:/Program Files/Common Files"), "VST3")
        with suppress(OSError):
            shared.mkdir(exist_ok=True)
            (shared / f".rtsep-{os.getpid()}").touch()
            (shared / f".rtsep-{os.getpid()}").unlink()
            return shared
        local = os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local"
        return Path(local, "Programs", "Common", "VST3")
    return Path.home() / (".vst3" if target.system == "linux" else "Library/Audio/Plug-Ins/VST3")
