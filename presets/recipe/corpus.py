"""All that the recipe learns from and scores on, and the list of its files."""

import csv
import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from presets.recipe import material, more, records
from presets.recipe.material import Material
from presets.recipe.records import Records

LIST = Path(__file__).with_name("corpus.csv")
"""Each file's path, SHA-256, author, source and licence. A path starts in the corpus's folder or,
for a Debian package's file, with usr/share."""
_MUSIC_IN_DEBIAN = ("usr/share/naev/", "usr/share/games/")
_NOT_MUSIC = "usr/share/games/fretsonfire/"
_EVERY_HELD_OUT = 5
"""Of the records with no drums."""


@dataclass(frozen=True)
class Corpus:
    first: Material
    """What NMF and the band GRU begin on."""
    whole: Material
    first_held_out: Material
    held_out: Material
    finished: Sequence[Path]
    """Songs for the teacher to split."""
    multitracks: Records | None = None


def gather(folder: Path, own_songs: Sequence[Path], own_multitracks: Path | None) -> Corpus:
    drumless = sorted(folder.glob("songs/drumless/*"))
    sides = []
    for is_held_out in (False, True):
        first = material.gather(folder / "train", held_out=is_held_out)
        whole = first.copy()
        more.add(whole, folder / "more", held_out=is_held_out)
        whole.drumless = [
            records.stereo(path).astype(np.float16)
            for number, path in enumerate(drumless)
            if (number % _EVERY_HELD_OUT == 0) == is_held_out
        ]
        sides += [first, whole]
    sides[1].loops += [more.loop(path) for path in sorted(folder.glob("songs/drums/*"))]
    finished = [
        _place(folder, row["path"])
        for row in _listed()
        if row["path"].startswith(("songs/mixes/", *_MUSIC_IN_DEBIAN))
        and not row["path"].startswith(_NOT_MUSIC)
    ]
    return Corpus(
        first=sides[0],
        whole=sides[1],
        first_held_out=sides[2],
        held_out=sides[3],
        finished=[*filter(Path.exists, finished), *own_songs],
        multitracks=records.multitracks(own_multitracks) if own_multitracks else None,
    )


def differences(folder: Path) -> Iterator[str]:
    """Each file that is not as it was for the weights that ship."""
    for row in _listed():
        path = _place(folder, row["path"])
        if not path.exists():
            yield f"{path} is missing"
        elif hashlib.sha256(path.read_bytes()).hexdigest() != row["sha256"]:
            yield f"{path} has changed"


def _listed() -> list[dict[str, str]]:
    with LIST.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _place(folder: Path, listed: str) -> Path:
    return Path("/", listed) if listed.startswith("usr/share/") else folder / listed
