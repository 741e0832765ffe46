"""Compiles the shim and links it to the engine: with Zig for any target, or else with `cc`."""

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from rtsep.errors import InputError
from rtsep.plugin import targets
from rtsep.plugin.targets import Target
from rtsep.store import storage

_EXTRA = 'Install rtsep with its extra, which needs no compiler: pip install ".[plugin]"'
_INSTEAD = "In Python, rtsep.Chain holds a Separator beside pedalboard's effects with no plugin."
_FLAGS = {
    # "-z defs" makes any symbol that would need Python an error now, and not in a DAW.
    "linux": ["-fPIC", "-Wl,-z,defs", "-Wl,-Bsymbolic"],
    "windows": [],
    "macos": ["-Wl,-headerpad_max_install_names"],  # Room to announce the signature.
}


def compiler(target: Target) -> list[str]:
    if target.zig and importlib.util.find_spec("ziglang"):
        return [sys.executable, "-m", "ziglang", "cc", "-target", target.zig, "-s"]
    if target.name != targets.named(None).name:
        raise InputError(f"building for {target.name} from here needs Zig. {_EXTRA}")
    given = os.environ.get("CC", "").strip()
    for command in [given] if given else ["cc", "gcc", "clang"]:
        if shutil.which((words := shlex.split(command, posix=os.name == "posix"))[0]):
            return words if target.system == "macos" else [*words, "-s"]
    raise InputError(f"building the VST3 needs a C compiler, or Zig. {_EXTRA}. {_INSTEAD}")


def environment() -> dict[str, str]:
    """Zig compiles each system's C library once, and keeps that in rtsep's cache."""
    return {"ZIG_GLOBAL_CACHE_DIR": str(storage.cache_folder() / "zig")} | os.environ


def link(command: list[str], target: Target, files: dict[str, bytes]) -> bytes:
    """The shared library that comes of shim.c, its headers and the object files."""
    flags = ["-O2", "-std=gnu11", "-shared", "-fvisibility=hidden", *_FLAGS[target.system]]
    objects = [name for name in files if name.endswith(".o")]
    with tempfile.TemporaryDirectory() as folder:
        for name, data in files.items():
            Path(folder, name).write_bytes(data)
        done = subprocess.run(
            [*command, *flags, "shim.c", *objects, "-lm", "-o", "plugin.dll"],
            cwd=folder,
            env=environment() | {"ZIG_LOCAL_CACHE_DIR": folder},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if done.returncode:
            said = (
                " ".join(done.stderr.strip().splitlines()[:3]) or f"exit status {done.returncode}"
            )
            tool = "Zig" if "ziglang" in command else command[0]
            raise InputError(f"{tool} could not build the VST3: {said}. {_INSTEAD}")
        return Path(folder, "plugin.dll").read_bytes()
