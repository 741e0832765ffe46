"""The songs that a round draws from, and those that it is scored on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from presets.recipe import backings, exposed, loops, records, songs
from presets.recipe.backings import Backing
from presets.recipe.material import Material
from presets.recipe.records import Records
from presets.recipe.songs import Song
from rtsep.learn.synth.studio import rms

_HELD_OUT_SEED = 10**6
_HELD_OUT_SONGS = {"rendered": 40, "hard": 24, "records": 14, "loops": 32}
_MULTITRACK_SHARE, _CHANGE_SHARE, _FROM_A_HIT_SHARE = 0.3, 0.16, 0.3


@dataclass(frozen=True)
class Repertoire:
    material: Material
    backings: Sequence[Backing]
    multitracks: Records | None
    taught: Records | None
    taught_share: float
    hard_share: float
    """Of the rendered songs."""
    exposed_share: float = 0
    """If this is over 0, some songs of every kind also start on a hit."""
    loop_share: float = 0

    def draw(self, rng: Generator, frames: int) -> Song:
        if self.loop_share and rng.random() < self.loop_share:
            return loops.draw(rng, self.material, self._one(rng, frames))
        if self.exposed_share and rng.random() < _FROM_A_HIT_SHARE:
            return exposed.from_a_hit(self._one_or_two(rng, frames + exposed.SPARE_FRAMES))
        return self._one_or_two(rng, frames)

    def _one_or_two(self, rng: Generator, frames: int) -> Song:
        """Some cut from one song to another, after which the history is of no use."""
        if not self.taught or rng.random() > _CHANGE_SHARE:
            return self._one(rng, frames)
        cut = int(frames * rng.uniform(0.35, 0.65))
        one, two = self._one(rng, cut), self._one(rng, frames - cut)
        channels = min(len(one.drums), len(two.drums))
        gain = rms(one.drums + one.rest) / rms(two.drums + two.rest) * 10 ** (rng.normal(0, 3) / 20)
        drums, rest = (
            np.hstack([first[:channels], second[:channels] * np.float32(gain)])
            for first, second in zip(one[:2], two[:2], strict=True)
        )
        return Song(drums, rest, None)

    def _one(self, rng: Generator, frames: int) -> Song:
        if self.exposed_share and rng.random() < self.exposed_share:
            return exposed.draw(rng, self.material, self.backings, frames)
        for real, share in (
            (self.multitracks, _MULTITRACK_SHARE),
            (self.taught, self.taught_share),
        ):
            if real and rng.random() < share:
                return records.draw(rng, self.material, self.backings, real, frames)
        is_hard = rng.random() < self.hard_share
        return songs.draw(rng, self.material, self.backings, frames, odd=True, hard=is_hard)


def held_out(material: Material, scale: float = 1) -> dict[str, list[Song]]:
    """Four kinds of song, all with true stems. With a `scale` under 1 there are fewer."""
    found: dict[str, list[Song]] = {kind: [] for kind in _HELD_OUT_SONGS}
    number = 0
    for kind, count in _HELD_OUT_SONGS.items():
        for _ in range(int(np.ceil(count * scale))):
            backing = backings.render(np.random.default_rng(_HELD_OUT_SEED + number), material)
            if kind == "records":
                found[kind].append(records.held_out(material, backing, number))
            elif kind == "loops":
                found[kind].append(_held_out_loop(material, backing, number))
            else:
                found[kind].append(songs.held_out(material, backing, number, hard=kind == "hard"))
            number += 1
    return found


def _held_out_loop(material: Material, backing: Backing, number: int) -> Song:
    """Each kind in turn. A third of them are made of a record, and the others are rendered."""
    song = (songs if number % 3 else records).held_out(material, backing, number)
    kind = loops.KINDS[number % len(loops.KINDS)]
    return loops.draw(np.random.default_rng(number), material, song, kind)
