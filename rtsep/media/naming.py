"""Finds the audio and video in a batch, and gives each file an output name of its own."""

import hashlib
import mimetypes
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from rtsep.errors import InputError
from rtsep.media import ffmpeg
from rtsep.media.splices import Part
from rtsep.store import storage

_AUDIO = set(
    "wav wave bwf rf64 w64 aif aiff aifc caf flac ogg oga opus mp3 mp2 m4a m4b m4p aac alac ac3 "
    "wma wv ape au snd mka".split()
)
_VIDEO = set("mp4 m4v mov mkv webm avi wmv mpg mpeg mts m2ts flv 3gp ogv".split())
_HIDDEN = re.compile(r"\.[^\W\d]")
"""Like ".git" and "._song.wav", and unlike ".38 Special" and "...And Justice for All"."""
_RESERVED = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d¹²³]) *(?=\.|$)", re.I)
_NAME_BYTES = 235
_PLACEHOLDER = re.compile(r"\{(song|stem)\}")

PassedOver = dict[Path, str]
"""What was in a folder and is not in the batch, each with the reason."""


def find(
    inputs: Sequence[Path],
    output: Path | None = None,
    *,
    as_folders: bool = False,
    passed_over: PassedOver | None = None,
) -> dict[Path, Path]:
    """Each file once, with its place under the output folder, as yet without an extension."""
    passed_over = {} if passed_over is None else passed_over
    found: dict[object, tuple[Path, Path]] = {}
    for given in inputs:
        is_folder = os.path.isdir(given)
        if is_folder and output and storage.identity(given) == storage.identity(output):
            raise InputError(
                f"{output} is the folder of inputs. Name another, such as {output / 'out'}."
            )
        within = _walk(given, output, passed_over) if is_folder else ()
        files = [(path, path.relative_to(given)) for path in within if path != given]
        # A folder that yields nothing stands in as a file, and fails by itself with the reason.
        for path, relative in files or [(given, Path(given.name or "_"))]:
            folders = [_safe(name, is_folder=True) for name in relative.parts[:-1]]
            place = Path(*folders, _safe(relative.stem, is_folder=as_folders))
            first = found.setdefault(storage.identity(path), (path, place))[0]
            if is_folder and first != path:
                passed_over[path] = f"the same file as {first}"
    return _distinct(dict(found.values()))


def _walk(top: Path, output: Path | None, passed_over: PassedOver) -> Iterator[Path]:
    """Follows links, but enters no folder twice, and never the output of an earlier run."""
    unreadable: list[OSError] = []
    entered = {storage.identity(top): f"the same folder as {top}"}
    if output:
        entered[storage.identity(output)] = "the output folder"
    for parent, folders, names in os.walk(top, onerror=unreadable.append, followlinks=True):
        wanted = []
        for folder in sorted((Path(parent, name) for name in folders), key=_links_last):
            if (
                why := "hidden"
                if _HIDDEN.match(folder.name)
                else entered.get(storage.identity(folder))
            ):
                passed_over[folder] = why
            else:
                entered[storage.identity(folder)] = f"the same folder as {folder}"
                wanted.append(folder.name)
        folders[:] = wanted
        for path in sorted((Path(parent, name) for name in names), key=_links_last):
            if why := _why_not(path):
                passed_over[path] = why
            else:
                yield path
    yield from (Path(error.filename) for error in unreadable)


def _links_last(path: Path) -> tuple[bool, str]:
    return os.path.islink(path), path.name


def _why_not(path: Path) -> str | None:
    """What is named as audio is always tried, so that a broken song fails and is not overlooked."""
    extension = path.suffix[1:].lower()
    if _HIDDEN.match(path.name):
        return "hidden"
    if os.path.exists(path) and not os.path.isfile(path):
        return "not a file"
    if extension in _AUDIO:
        return None
    if not os.path.exists(path):
        return None if extension in _VIDEO else "a broken link"
    if mimetypes.types_map.get(f".{extension}", "").startswith("image/"):
        return "not audio"
    has_sound = ffmpeg.has_sound(Part(path, (range(path.stat().st_size),)))
    if has_sound is None:
        return None if extension in _VIDEO else "not audio"
    return None if has_sound else "no sound"


def _safe(name: str, *, is_folder: bool) -> str:
    """A name that Windows can open too, wherever it is made."""
    name = re.sub(r'[<>:"/\\|?*\0-\x1f]', "_", name)
    if len(os.fsencode(name)) > _NAME_BYTES:
        name = os.fsencode(name)[:_NAME_BYTES].decode(errors="ignore")
    if is_folder or not name.strip(". "):
        name = name.rstrip(". ") or "_"
    reserved = _RESERVED.match(name)
    return f"{name[: reserved.end()]}_{name[reserved.end() :]}" if reserved else name


def _distinct(names: dict[Path, Path]) -> dict[Path, Path]:
    """Tell namesakes apart by what they are, not by their order, so that a rerun agrees."""

    def key(name: Path) -> str:  # As a file system that ignores case and accents' form sees it.
        return unicodedata.normalize("NFC", str(name)).casefold()

    marks: tuple[Callable[[Path], str], ...] = (
        lambda path: path.suffix[1:],
        lambda path: path.absolute().parent.name,
        lambda path: hashlib.sha256(os.fsencode(path.absolute())).hexdigest()[:8],
    )

    def marked(path: Path, mark: str) -> Path:
        return names[path].with_name(f"{names[path].name}-{_safe(mark, is_folder=True)}")

    final, plain = dict(names), Counter(map(key, names.values()))
    clashing = [path for path, name in names.items() if plain[key(name)] > 1]
    for mark in marks:
        tried = {path: marked(path, mark(path)) for path in clashing}
        counts = Counter(map(key, [*tried.values(), *final.values()]))
        final |= {path: name for path, name in tried.items() if counts[key(name)] == 1}
        clashing = [path for path in clashing if final[path] == names[path]]
    return final


def check_pattern(pattern: str) -> None:
    rest = _PLACEHOLDER.sub("", pattern)
    if "{stem}" not in pattern or re.search(r"[{}/\\]", rest):
        raise InputError(
            "--name takes a file's name with {stem} and perhaps {song} in it, "
            f'such as "{{song}} - {{stem}}", not "{pattern}".'
        )
    if len(os.fsencode(rest)) + 10 * pattern.count("{") > _NAME_BYTES // 2:
        raise InputError("--name is too long for a file's name.")


def stem_name(pattern: str, song: str, stem: str) -> str:
    """Without an extension. A long title is cut short, so that the stem's name never is."""
    room = (_NAME_BYTES - len(os.fsencode(pattern)) - 10 * pattern.count("{stem}")) // max(
        pattern.count("{song}"), 1
    )
    if len(os.fsencode(song)) > room:
        song = os.fsencode(song)[:room].decode(errors="ignore")
    return _safe(
        _PLACEHOLDER.sub(lambda at: song if at[1] == "song" else stem, pattern), is_folder=False
    )
