"""From what `--play` names to a list of songs: files, folders and M3U playlists."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from rtsep.errors import InputError
from rtsep.media import naming
from rtsep.store import storage

_LIMIT_MB = 4
_URL = re.compile(r"[a-z][a-z0-9+.-]+://", re.I)


def songs(given: Sequence[Path], say: Callable[[str], None]) -> list[Path]:
    found: list[Path] = []
    for path in given:
        if path.suffix.lower() in (".m3u", ".m3u8"):
            found += _entries(path, say)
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


def _entries(playlist: Path, say: Callable[[str], None]) -> Iterator[Path]:
    data = storage.read_bytes(playlist, _LIMIT_MB)
    text, encoding = storage.decode(data)
    if encoding == "latin-1":
        with suppress(UnicodeDecodeError):
            text = storage.decode(data.decode("cp1252").encode())[0]
    for line in map(str.strip, text.split("\n")):
        if not line or line.startswith("#"):
            continue
        if _URL.match(line) and not line.lower().startswith("file://"):
            say(f"warning: {playlist.name}: skipped {line}, as rtsep plays only files.")
        elif song := next(filter(os.path.isfile, _readings(playlist.parent, line)), None):
            yield song
        else:
            say(f"warning: {playlist.name}: skipped {line}, which is not there.")


def _readings(folder: Path, line: str) -> Iterator[Path]:
    """What a line may mean here, if it was written on another system."""
    if line.lower().startswith("file://"):
        with suppress(ValueError, OSError):
            line = url2pathname(urlsplit(line).path)
    for text in (line, line.strip('"').replace("\\", "/")):
        yield folder / text
        yield from (folder / unicodedata.normalize(form, text) for form in ("NFC", "NFD"))
