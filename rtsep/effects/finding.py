"""Finds plugins on the disk, and decides which may run. It never loads one."""

import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from rtsep.errors import InputError, unknown

SUFFIXES = (".vst3", ".component")
_OTHER_FORMATS = {".lv2": "an LV2", ".clap": "a CLAP", ".vst": "a VST2", ".aaxplugin": "an AAX"}


def folders() -> list[Path]:
    """Where this system keeps them, the user's own first."""
    if sys.platform == "win32":
        usual = [
            Path(os.environ.get("LOCALAPPDATA", ""), "Programs/Common/VST3"),
            Path(os.environ.get("COMMONPROGRAMFILES", "C:/Program Files/Common Files"), "VST3"),
        ]
    elif sys.platform == "darwin":
        roots = (Path.home(), Path("/"))
        kinds = ("VST3", "Components")
        usual = [root / "Library/Audio/Plug-Ins" / kind for kind in kinds for root in roots]
    else:
        usual = [Path.home() / ".vst3", Path("/usr/local/lib/vst3"), Path("/usr/lib/vst3")]
    more = os.environ.get("VST3_PATH", "").split(os.pathsep)
    return [*(Path(folder) for folder in more if folder), *usual]


def installed() -> dict[str, Path]:
    """By name. Of two with one name, the first that is found counts."""
    found: dict[str, Path] = {}
    for folder in folders():
        for path in _bundles_in(folder):
            found.setdefault(path.stem, path)
    return dict(sorted(found.items(), key=lambda item: item[0].lower()))


def _bundles_in(folder: Path) -> Iterator[Path]:
    for parent, subfolders, files in os.walk(folder):
        for name in sorted(subfolders + files):
            if name.lower().endswith(SUFFIXES):
                yield Path(parent, name)
        subfolders[:] = sorted(name for name in subfolders if not name.lower().endswith(SUFFIXES))


def locate(written: str, folder: Path) -> Path:
    """A file as seen from `folder`, or else an installed plugin of that name."""
    path = folder / os.path.expanduser(written)
    if os.path.exists(path) or Path(written).name != written:
        return _bundle_of(path.resolve())
    name = Path(written).stem if written.lower().endswith(SUFFIXES) else written
    known = installed()
    matches = [own for own in known if own == name] or [
        own for own in known if own.lower() == name.lower()
    ]
    if not matches and not known:
        places = ", ".join(map(str, folders()))
        raise InputError(f'no plugin named "{written[:100]}", and none is installed in {places}.')
    if not matches:
        raise InputError(unknown("installed plugin", written, known))
    return known[matches[0]].resolve()


def _bundle_of(path: Path) -> Path:
    """The binary inside a bundle stands for the bundle."""
    if len(path.parents) > 2 and path.parents[1].name == "Contents":
        bundle = path.parents[2]
        return bundle if bundle.suffix.lower() in SUFFIXES and sys.platform != "win32" else path
    return path


def binary(path: Path) -> Path:
    """What to hand to pedalboard, which on Windows wants the library and not its folder."""
    inside = path / "Contents" / "x86_64-win" / path.name
    return inside if sys.platform == "win32" and inside.is_file() else path


def is_allowed(path: Path, allowed: Iterable[Path]) -> bool:
    """allowed: files, folders, or installed plugins' names."""
    return any(path.is_relative_to(lasting(given)) for given in allowed)


def lasting(allowed: Path) -> str:
    """What has been allowed, as a path that means the same from any folder."""
    place = Path(os.path.expanduser(allowed))
    if not os.path.exists(place):
        place = installed().get(str(allowed), place)
    return str(_bundle_of(place.resolve()))


def check_format(path: Path) -> None:
    for part in (path, *path.parents[:1]):
        if kind := _OTHER_FORMATS.get(part.suffix.lower()):
            raise InputError(
                f"{path} is {kind} plugin, and rtsep hosts VST3 and Audio Units only. "
                "Install its VST3 version."
            )
    if not os.path.exists(path):
        raise InputError(f"{path} does not exist.")
