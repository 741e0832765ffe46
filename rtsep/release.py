"""python -m rtsep.release [FOLDER]: builds the release wheels, from a checkout. Not for users.

There is one for each of the plugin's targets, which carries all the compiled code, and a
plain one for every other system.
"""

import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from hatchling.builders.wheel import WheelBuilder

from rtsep.dsp.base import builds, native, processors
from rtsep.dsp.core import ENGINE
from rtsep.live.audio.shared import CALLBACK
from rtsep.offline.compiled import KERNELS
from rtsep.plugin.targets import TARGETS, Target

_ROOT = Path(__file__).parents[1]
_TAGS = {
    "linux-x64": "manylinux_2_17_x86_64",
    "linux-arm64": "manylinux_2_17_aarch64",
    "windows-x64": "win_amd64",
    "macos-arm64": "macosx_11_0_arm64",
    "macos-x64": "macosx_11_0_x86_64",
}
_PLATFORMS = {"linux": "linux", "windows": "win32", "macos": "darwin"}
_WINDOWS_TRIPLE = "x86_64-pc-windows-msvc-elf"
"""LLVM's in-memory linker takes ELF there."""


def wheels(folder: Path, targets: Iterable[Target]) -> Iterator[Path]:
    for target in targets:
        with tempfile.TemporaryDirectory() as drafts:
            inside = builds.PREBUILT.relative_to(_ROOT).as_posix()
            files = {str(path): f"{inside}/{path.name}" for path in _compiled(target, Path(drafts))}
            tag = f"py3-none-{_TAGS[target.name]}"
            yield _wheel(folder, tag=tag, pure_python=False, force_include=files)


def _compiled(target: Target, folder: Path) -> Iterator[Path]:
    """An x86 without AVX2 gets none. It compiles for itself, which makes the most of it."""
    triple = _WINDOWS_TRIPLE if target.system == "windows" else target.triple
    architecture = triple.partition("-")[0].replace("arm64", "aarch64")
    for each in [each for each in target.instructions if each.features] or target.instructions:
        features = ",".join(f"+{feature}" for feature in each.features)
        machine = processors.machine(processors.Processor(triple, each.cpu, features))
        for module in (ENGINE, CALLBACK, KERNELS):
            code = processors.object_code(native.bitcode(module), machine)
            name = builds.prebuilt_name(
                module, _PLATFORMS[target.system], architecture, each.features
            )
            builds.write(builds.Build(native.build(module).signatures, [code], b""), folder / name)
            yield folder / name


def _wheel(folder: Path, **settings: Any) -> Path:
    class Builder(WheelBuilder):
        def set_build_data_defaults(self, build_data: dict[str, Any]) -> None:
            super().set_build_data_defaults(build_data)
            build_data.update(settings)

    return Path(next(Builder(str(_ROOT)).build(directory=str(folder), versions=["standard"])))


if __name__ == "__main__":
    output = Path(*sys.argv[1:2] or ["dist"]).absolute()
    print(_wheel(output))
    for wheel in wheels(output, TARGETS.values()):
        print(wheel)
