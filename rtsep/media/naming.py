"""Finds the audio files in a batch, and gives each an output name of its own."""

import hashlib
import os
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from rtsep.errors import InputError
from rtsep.store import storage

_AUDIO = set(
    [
        ".wav",
        ".wave",
        ".bwf",
        ".rf64",
        ".w64",
        ".aif",
        ".aiff",
        ".aifc",
        ".caf",
        ".flac",
        ".ogg",
        ".oga",
        ".opus",
        ".mp3",
        ".mp2",
        ".m4a",
        ".m4b",
        ".mp4",
        ".aac",
        ".alac",
        ".ac3",
        ".wma",
        ".wv",
        ".ape",
        ".au",
        ".snd",
        ".mka",
        ".webm",
    ]
)


def find(inputs: Sequence[Path], output: Path | None = None) -> dict[Path, Path]:
    """Each file once, with its place under the output folder, as yet without an extension."""
    found: dict[object, tuple[Path, Path]] = {}
    for given in inputs:
        is_folder = os.path.isdir(given)
        if is_folder and output and storage.identity(given) == storage.identity(output):
            raise InputError(
                f"{output} is the folder of inputs. Name another, such as {output / 'out'}."
            )
        files = (
            [(path, path.relative_to(given)) for path in _walk(given, output) if path != given]
            if is_folder
            else []
        )
        # A folder that yields nothing stands in as a file, and fails by itself with the reason.
        files = files or [(given, Path(given.name or "_"))]
        for path, relative in files:
            stem = relative.stem if relative.stem.strip(". ") else f"_{relative.stem}"
            found.setdefault(storage.identity(path), (path, relative.parent / stem))
    return _distinct(dict(found.values()))


def _walk(folder: Path, output: Path | None) -> Iterator[Path]:
    """Leaves out hidden files, such as the `._` ones of macOS, and the output of an earlier run."""
    unreadable: list[OSError] = []
    for parent, folders, names in os.walk(folder, onerror=unreadable.append):
        folders[:] = [
            name
            for name in sorted(folders)
            if not name.startswith(".")
            and not (output and storage.identity(Path(parent, name)) == storage.identity(output))
        ]
        for name in sorted(names):
            if not name.startswith(".") and Path(name).suffix.lower() in _AUDIO:
                yield Path(parent, name)
    yield from (Path(error.filename) for error in unreadable)


def _distinct(names: dict[Path, Path]) -> dict[Path, Path]:
    """Tell namesakes apart by what they are, not by their order, so that a rerun agrees."""

    def key(name: Path) -> str:  # As a file system that ignores case and accents' form sees it.
        return unicodedata.normalize("NFC", str(name)).casefold()

    marks: tuple[Callable[[Path], str], ...] = (
        lambda path: path.suffix[1:],
        lambda path: path.absolute().parent.name,
        lambda path: hashlib.sha256(os.fsencode(path.absolute())).hexdigest()[:8],
    )
    final, plain = dict(names), Counter(map(key, names.values()))
    clashing = [path for path, name in names.items() if plain[key(name)] > 1]
    for mark in marks:
        tried = {
            path: names[path].with_name(f"{names[path].name}-{mark(path)}") for path in clashing
        }
        counts = Counter(map(key, [*tried.values(), *final.values()]))
        final |= {path: name for path, name in tried.items() if counts[key(name)] == 1}
        clashing = [path for path in clashing if final[path] == names[path]]
    return final
