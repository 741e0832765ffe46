"""A file's labels, in no format's own terms."""

import re
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from mutagen.flac import Picture

from rtsep.errors import InputError, parsing

FRONT_COVER = 3
TIMECODE = "TIME_REFERENCE"
"""The field for Broadcast WAV's count of frames since midnight, where there is no `bext` chunk."""

# A remix has another loudness, encoder, length and fingerprint.
_STALE = re.compile(
    r"replaygain_|r128_|mp3gain_|acoustid|itun(norm|smpb)$|encoder$|waveformatextensible", re.I
)


def is_stale(name: str) -> bool:
    return bool(_STALE.match(name))


class BrokenTags(InputError):
    """Some of a file's tags cannot be read. Its sound may still be whole."""


def by_mutagen() -> AbstractContextManager[None]:
    """Around each call that has mutagen parse a file."""
    return parsing(BrokenTags)


class Cue(NamedTuple):
    """A marker, a region or a chapter."""

    start_s: Fraction
    label: str
    length_s: Fraction = Fraction(0)


@dataclass
class Tags:
    fields: dict[str, list[str]] = field(default_factory=dict)
    """By their names as Vorbis comments."""
    art: list[Picture] = field(default_factory=list)
    cues: list[Cue] = field(default_factory=list)
    timecode_s: Fraction | None = None
    native: dict[str, Any] = field(default_factory=dict)
    """The labels as they were read, by their kind."""
    bound: dict[str, str] = field(default_factory=dict)
    """What cannot be translated, with the one kind of label that can hold it."""
    broken: bool = False
    """Whether some of the file's tags are damaged."""
    faults: list[str] = field(default_factory=list)
    """What went wrong in rtsep itself while it read them."""

    def add(self, pairs: Iterable[tuple[str, str]], rate: int) -> None:
        """Fields that are known already keep their values."""
        known = set(self.fields)
        for name, text in pairs:
            name = re.sub(r"[^ -<>-}]", "_", name.upper())
            if name == TIMECODE and text.isdecimal():
                self.timecode_s = Fraction(int(text), rate)
            elif name and text and name not in known and not is_stale(name):
                self.fields.setdefault(name, []).append(text)

    def add_art(self, data: bytes, kind: int = FRONT_COVER, mime: str = "", text: str = "") -> None:
        if all(data != picture.data for picture in self.art):
            picture = Picture()
            picture.data, picture.type, picture.desc = data, kind, text
            picture.mime = mime or ("image/png" if data.startswith(b"\x89PNG") else "image/jpeg")
            self.art.append(picture)

    def timecode(self, rate: int) -> dict[str, list[str]]:
        return {} if self.timecode_s is None else {TIMECODE: [str(round(self.timecode_s * rate))]}

    def chapters(self, duration_s: Fraction) -> list[Cue]:
        """The cues in order. A marker lasts until the next one."""
        cues = sorted(self.cues)
        ends = [*(cue.start_s for cue in cues[1:]), duration_s]
        return [
            cue._replace(length_s=cue.length_s or max(end - cue.start_s, Fraction(0)))
            for cue, end in zip(cues, ends, strict=False)
        ]


def numbered(fields: dict[str, list[str]]) -> dict[str, list[str]]:
    """With "3" and "12" as "3/12", which is how ID3 and MP4 count tracks and discs."""
    fields = dict(fields)
    for what in ("TRACK", "DISC"):
        number = fields.get(f"{what}NUMBER", ["/"])[0]
        for name in (f"{what}TOTAL", f"TOTAL{what}S"):
            if name in fields and "/" not in number:
                fields[f"{what}NUMBER"] = [f"{number}/{fields.pop(name)[0]}"]
    return fields


def unnumbered(name: str, text: str) -> list[tuple[str, str]]:
    """The way back from `numbered`."""
    if name in ("TRACKNUMBER", "DISCNUMBER"):
        number, _, total = text.partition("/")
        return [(name, number), (name.replace("NUMBER", "TOTAL"), total)]
    return [(name, text)]
