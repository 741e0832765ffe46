"""The plugin's formats: how each is bundled for each system, and where it is installed."""

import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rtsep.errors import InputError, unknown
from rtsep.plugin import targets
from rtsep.plugin.targets import Target


class Format(NamedTuple):
    name: str
    """Also its suffix, and the folder of its wrapper's source."""
    binaries: Mapping[str, str]
    """For each system, where the binary lies. That is the whole plugin if it is not in a folder."""

    def binary(self, name: str, target: Target) -> Path:
        """From the folder that the plugin is in."""
        return Path(self.binaries[target.system].format(name=name, processor=target.processor))


_APPLE_BUNDLE = "/Contents/MacOS/{name}"
VST3, CLAP, LV2 = _ALL = (
    Format(
        "vst3",
        {
            "linux": "{name}.vst3/Contents/{processor}-linux/{name}.so",
            "windows": "{name}.vst3/Contents/{processor}-win/{name}.vst3",
            "macos": "{name}.vst3" + _APPLE_BUNDLE,
        },
    ),
    Format(
        "clap",
        {"linux": "{name}.clap", "windows": "{name}.clap", "macos": "{name}.clap" + _APPLE_BUNDLE},
    ),
    Format("lv2", {"linux": "{name}.lv2/{name}.so"}),
)
FORMATS = {each.name: each for each in _ALL}


def named(name: str, target: Target) -> Format:
    if (kind := FORMATS.get(name.lower())) is None:
        raise InputError(unknown("format", name, FORMATS))
    if target.system not in kind.binaries:
        raise InputError(f"there is no {name.upper()} for {target.name}. Choose vst3 or clap.")
    return kind


def plugin_folder(kind: Format, target: Target) -> Path:
    """Where this machine's DAWs look."""
    if target.system != targets.SYSTEMS.get(sys.platform):
        raise InputError(
            f"a {target.name} plugin cannot be installed here. Build it with -o, and copy it over."
        )
    folder = kind.name.upper()
    if target.system == "windows":
        # Every DAW looks in the shared folder, but only an administrator may write there.
        shared = Path(os.environ.get("COMMONPROGRAMFILES", "C:/Program Files/Common Files"), folder)
        with suppress(OSError):
            shared.mkdir(exist_ok=True)
            (shared / f".rtsep-{os.getpid()}").touch()
            (shared / f".rtsep-{os.getpid()}").unlink()
            return shared
        local = os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local"
        return Path(local, "Programs", "Common", folder)
    is_linux = target.system == "linux"
    return Path.home() / (f".{kind.name}" if is_linux else f"Library/Audio/Plug-Ins/{folder}")
