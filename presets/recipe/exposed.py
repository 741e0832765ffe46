"""Songs in which nothing hides an error: held tones, solos, and a start on a hit.

A teacher's drum stem always holds a little of the band. A network that learns from it leaks more
when one source plays alone, which the SDR of whole songs hardly shows. All these stems are true.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from presets.recipe import records, songs
from presets.recipe.backings import Backing
from presets.recipe.material import Material
from presets.recipe.mixtures import pick
from presets.recipe.songs import Song
from rtsep.learn import teaching

SPARE_FRAMES = 2**15
"""How much `from_a_hit` takes off a song: 0.7 s."""
_KINDS = {"hits over tones": 0.45, "tones": 0.1, "record": 0.15, "band": 0.1, "drums": 0.2}
_BLOCK, _BLOCKS_OF_A_HIT = 64, 8


def draw(rng: Generator, material: Material, backings: Sequence[Backing], frames: int) -> Song:
    kind = rng.choice([*_KINDS], p=[*_KINDS.values()])
    if kind == "record" and material.drumless:
        record = pick(rng, material.drumless)[: rng.integers(1, 3)]
        return _without_drums(
            records.with_a_guest(rng, material, teaching.excerpt(rng, record, frames))
        )
    if kind in ("hits over tones", "tones"):
        song = songs.bare(rng, material, frames)
        return _without_drums(song.rest) if kind == "tones" else song
    song = songs.draw(rng, material, backings, frames, odd=False)
    if kind == "drums" and song.drums.any():
        return song._replace(rest=np.zeros_like(song.rest))
    return _without_drums(song.rest)


def from_a_hit(song: Song) -> Song:
    """The song from the sharpest rise of its drums within the first `SPARE_FRAMES`.

    Most records begin so, and after a gap the engine starts afresh on the first sound.
    """
    by_block = np.square(song.drums[0, :SPARE_FRAMES]).reshape(-1, _BLOCK).sum(axis=1)
    # `rises[block]` sets the 12 ms that begin 12 ms after that block against the 12 ms before them.
    energy = np.convolve(by_block, np.ones(_BLOCKS_OF_A_HIT), "valid")
    rises = energy[_BLOCKS_OF_A_HIT:] - 2 * energy[:-_BLOCKS_OF_A_HIT]
    start = (int(rises.argmax()) + _BLOCKS_OF_A_HIT - 1) * _BLOCK
    kept = slice(start, start + song.drums.shape[1] - SPARE_FRAMES)
    pieces = None if song.pieces is None else song.pieces[:, kept]
    return Song(song.drums[:, kept], song.rest[:, kept], pieces)


def _without_drums(rest: np.ndarray) -> Song:
    return Song(np.zeros_like(rest), rest, None)
