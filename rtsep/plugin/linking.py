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
_ZIG, _C_FLAGS, _OUTPUT = [sys.executable, "-m", "ziglang"], ["-O2", "-std=gnu11"], "plugin.dll"
_WINDOWS_IMPORTS = {
    "ucrtbase": "_aligned_free _aligned_malloc calloc ceil ceilf cos exp exp2 floor floorf fmax "
    "fmaxf fmin fminf fmod free log lround memcmp memcpy memmove memset pow round sin sqrt strcmp "
    "strlen trunc"
}
"""What the plugin calls, and what another LLVM may turn its arithmetic into."""


def compiler(target: Target) -> list[str]:
    if target.zig and importlib.util.find_spec("ziglang"):
        return [*_ZIG, "cc", "-target", target.zig, "-s"]
    if target.name != targets.named(None).name:
        raise InputError(f"building for {target.name} from here needs Zig. {_EXTRA}")
    given = os.environ.get("CC", "").strip()
    for command in [given] if given else ["cc", "gcc", "clang"]:
        if shutil.which((words := shlex.split(command, posix=os.name == "posix"))[0]):
            return words if target.system == "macos" else [*words, "-s"]
    raise InputError(f"building the plugin needs a C compiler, or Zig. {_EXTRA}. {_INSTEAD}")


def environment() -> dict[str, str]:
    """Zig compiles each system's C library once, and keeps that in rtsep's cache."""
    return {"ZIG_GLOBAL_CACHE_DIR": str(storage.cache_folder() / "zig")} | os.environ


def link(command: list[str], target: Target, files: dict[str, bytes]) -> bytes:
    """The shared library that comes of shim.c, its headers and the object files."""
    objects = [name for name in files if name.endswith(".o")]
    if target.system == "windows" and command[: len(_ZIG)] == _ZIG:
        return for_windows(command, files, "shim.c", _WINDOWS_IMPORTS, ["-dll", "-noentry"])
    flags = [*_C_FLAGS, "-shared", "-fvisibility=hidden", *_FLAGS[target.system]]
    return _made(files, [[*command, *flags, "shim.c", *objects, "-lm", "-o", _OUTPUT]])


def for_windows(
    zig: list[str], files: dict[str, bytes], source: str, imports: dict[str, str], flags: list[str]
) -> bytes:
    """Link to the names that `imports` lists for each of Windows' own libraries, and to no other.

    Zig would otherwise spend minutes on compiling MinGW's C library.
    """
    lists = {
        f"{library}.def": "\n".join([f"LIBRARY {library}.dll", "EXPORTS", *names.split()]).encode()
        for library, names in (imports | {"ntdll": "__chkstk"}).items()
    }
    linker = [*_ZIG, "lld-link", "-lldmingw", "-machine:x64", "-brepro"]
    commands = [[*linker, f"-def:{name}", f"-out:{name}.lib"] for name in lists]
    commands.append([*zig, *_C_FLAGS, "-c", source, "-o", "own.o"])
    inputs = ["own.o", *(name for name in files if name.endswith(".o"))]
    inputs += [f"{name}.lib" for name in lists]
    commands.append(
        [*linker, *flags, "-alternatename:___chkstk_ms=__chkstk", *inputs, f"-out:{_OUTPUT}"]
    )
    return _made(files | lists, commands)


def _made(files: dict[str, bytes], commands: list[list[str]]) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        for name, data in files.items():
            Path(folder, name).write_bytes(data)
        for command in commands:
            done = subprocess.run(
                command,
                cwd=folder,
                env=environment() | {"ZIG_LOCAL_CACHE_DIR": folder},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
            )
            if done.returncode:
                lines = done.stderr.strip().splitlines()[:3]
                said = " ".join(lines) or f"exit status {done.returncode}"
                tool = "Zig" if "ziglang" in command else command[0]
                raise InputError(f"{tool} could not build the plugin: {said}. {_INSTEAD}")
        return Path(folder, _OUTPUT).read_bytes()
