"""Which loudspeaker each channel is for, and the way from one order of channels to another.

Speakers have FFmpeg's names. Between reading and writing, channels are in WAV's order.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

Speakers = tuple[str, ...]

_ORDER = "FL FR FC LFE BL BR FLC FRC BC SL SR TC TFL TFC TFR TBL TBC TBR".split()
"""By their bits in a channel mask."""


def layouts(*texts: str) -> tuple[Speakers, ...]:
    return tuple(tuple(text.split()) for text in texts)


VORBIS = layouts(
    "FC",
    "FL FR",
    "FL FC FR",
    "FL FR BL BR",
    "FL FC FR BL BR",
    "FL FC FR BL BR LFE",
    "FL FC FR SL SR BC LFE",
    "FL FC FR SL SR BL BR LFE",
)
"""Ogg's one layout for each count of channels, in its own order."""


class Form(NamedTuple):
    rate: int
    channels: int
    stated: Speakers = ()
    """Empty for mono, stereo, and channels whose file does not say what they are."""

    @property
    def speakers(self) -> Speakers:
        return self.stated or ordered(VORBIS[self.channels - 1])


def ordered(names: Iterable[str]) -> Speakers:
    return tuple(sorted(names, key=_ORDER.index))


def stated(names: Iterable[str]) -> Speakers:
    """`names`, if they are surround channels that WAV has a bit for."""
    given = tuple(names)
    return given if 2 < len(given) == len(set(given) & set(_ORDER)) else ()


def mask(speakers: Speakers) -> int:
    return sum(1 << _ORDER.index(name) for name in speakers)


def fitted(speakers: Speakers, layout: Speakers) -> Speakers | None:
    """What `layout` calls these speakers, or None if it lacks one.

    A single surround pair is the same pair whether a format calls it the side or the back.
    """
    for swap in ({}, {"SL": "BL", "SR": "BR"}, {"BL": "SL", "BR": "SR"}):
        names = tuple(swap.get(name, name) for name in speakers)
        if len(set(names) & set(layout)) == len(speakers):
            return names
    return None


def routed(block: np.ndarray, speakers: Speakers, layout: Speakers) -> np.ndarray:
    """Each channel in its place in `layout`, and silence in the others."""
    if speakers == layout:
        return block
    out = np.zeros((len(layout), block.shape[1]), block.dtype)
    if len(speakers) == 1 and "FC" not in layout:
        out[:2] = block
    else:
        names = fitted(speakers, layout) or layout[: len(speakers)]
        out[[layout.index(name) for name in names]] = block
    return out
