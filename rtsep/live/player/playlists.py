"""From what `--play` names to a list of songs: files, folders and M3U playlists."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from urllib.parse import unquote, urlsplit

from rtsep.errors import InputError
from rtsep.media import naming
from rtsep.store import storage

_LIMIT_MB = 4
_URL = re.compile(r"[a-z][a-z0-9+.-]+://", re.I)


def songs(given: Sequence[Path], warn: Callable[[str], None]) -> list[Path]:
    found: list[Path] = []
    for path in given:
        if path.suffix.lower() in (".m3u", ".m3u8"):
            found += _entries(path, warn)
        elif os.path.isdir(path):
            found += sorted((song for song in naming.find([path]) if song != path), key=_in_order)
        else:
            found.append(path)
    if not found:
        raise InputError(f"there is nothing to play in {', '.join(map(str, given))}.")
    return found


def _in_order(path: Path) -> list[tuple[int, int, str]]:
    """Track 2 comes before track 10."""
    parts = re.split(r"([0-9]{1,18})", str(path).casefold())
    return [(0, int(part), "") if n % 2 else (1, 0, part) for n, part in enumerate(parts)]


def _entries(playlist: Path, warn: Callable[[str], None]) -> Iterator[Path]:
    data = storage.read_bytes(playlist, _LIMIT_MB)
    text, encoding = storage.decode(data)
    if encoding == "latin-1":
        with suppress(UnicodeDecodeError):
            text = storage.decode(data.decode("cp1252").encode())[0]
    for line in map(str.strip, text.split("\n")):
        if not line or line.startswith("#"):
            continue
        if _URL.match(line) and not line.lower().startswith("file://"):
            warn(f"{playlist.name}: skipped {line}, as rtsep plays only files.")
        elif song := _found(playlist.parent, line):
            yield song
        else:
            warn(f"{playlist.name}: skipped {line}, which is not there.")


def _found(folder: Path, line: str) -> Path | None:
    """The song that a line means here, whichever player and system wrote it."""
    if line.lower().startswith("file://"):
        from urllib.request import url2pathname  # It is slow to load, and seldom needed.

        with suppress(ValueError, OSError):
            line = url2pathname(urlsplit(line).path)
    if os.path.isfile(folder / line):
        return folder / line
    for text in dict.fromkeys([line, unquote(line)]):  # VLC escapes even a relative path.
        path = PureWindowsPath(text.strip('"'))
        names = path.parts[bool(path.anchor) :]
        # A path from another disk's root: its longest ending that lies at or above the playlist.
        endings = [names[first:] for first in range(len(names))] if path.anchor else [names]
        roots = [folder, *folder.absolute().parents] if path.anchor else [folder]
        for ending in endings:
            for root in roots if len(ending) > 1 else [folder]:
                if song := _however_spelt(root, ending):
                    return song
    return None


def _however_spelt(place: Path, names: Sequence[str]) -> Path | None:
    """Windows and macOS do not tell cases apart, and macOS takes accents off their letters."""

    def folded(name: str) -> str:
        return unicodedata.normalize("NFC", name).casefold()

    for name in names:
        if not os.path.exists(place / name):
            with suppress(OSError, ValueError):
                name = next(
                    (n for n in sorted(os.listdir(place)) if folded(n) == folded(name)), name
                )
        place /= name
    return place if os.path.isfile(place) else None
