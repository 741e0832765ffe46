"""The systems that the plugin is built for."""

import platform
import sys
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
    instructions: tuple[Instructions, ...]
    """The fastest first. The last runs on every processor of the kind."""

    @property
    def system(self) -> str:
        return self.name.partition("-")[0]

    @property
    def processor(self) -> str:
        """As `uname -m` names it."""
        own = self.name.partition("-")[2]
        return {"x64": "x86_64", "arm64": "aarch64"}.get(own, own)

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
            _X64,
        ),
        Target(
            "linux-arm64",
            "aarch64-unknown-linux-gnu",
            "aarch64-linux-gnu.2.17",
            _GENERIC,
        ),
        Target(
            "windows-x64",
            "x86_64-w64-windows-gnu",
            "x86_64-windows-gnu",
            _X64,
        ),
        Target(
            "macos-arm64",
            f"arm64-apple-macosx{OLDEST_MACOS}",
            f"aarch64-macos.{OLDEST_MACOS}",
            (Instructions("BASELINE", "apple-m1"),),
        ),
        # macOS hides AVX-512 from a thread until it has used it.
        Target(
            "macos-x64",
            f"x86_64-apple-macosx{OLDEST_MACOS}",
            f"x86_64-macos.{OLDEST_MACOS}",
            _X64[1:],
        ),
    )
}
SYSTEMS = {"linux": "linux", "win32": "windows", "darwin": "macos"}
_PROCESSORS = {"x86_64": "x64", "amd64": "x64", "aarch64": "arm64", "arm64": "arm64"}


def named(name: str | None) -> Target:
    """None is this machine."""
    if name is not None:
        if name not in TARGETS:
            raise InputError(unknown("target", name, TARGETS))
        return TARGETS[name]
    machine = platform.machine()
    own = f"{SYSTEMS.get(sys.platform, sys.platform)}-{_PROCESSORS.get(machine.lower(), machine)}"
    if own in TARGETS:
        return TARGETS[own]
    if sys.platform == "linux":
        return Target(own, llvm.get_process_triple(), None, _GENERIC)
    raise InputError(f"there is no plugin for {own}. Give --target one of: {', '.join(TARGETS)}.")
