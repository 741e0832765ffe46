"""Builds habits.c, on Linux."""

import platform
import subprocess
from pathlib import Path

import rtsep


def build(folder: Path, name: str = "Habits", *defines: str) -> Path:
    """Returns the bundle."""
    bundle = folder / f"{name}.vst3"
    binary = bundle / "Contents" / f"{platform.machine()}-linux" / f"{name}.so"
    binary.parent.mkdir(parents=True, exist_ok=True)
    source, headers = Path(__file__).with_suffix(".c"), Path(rtsep.__file__).with_name("plugin")
    flags = ["-std=gnu11", "-O1", "-shared", "-fPIC", f"-I{headers / 'vst3'}"]
    command = ["cc", *flags, *(f"-D{each}" for each in defines), source, "-lm", "-o", binary]
    subprocess.run([*map(str, command)], check=True)
    return bundle
