"""Makes a soundcheck of finished recordings, for those who cannot record the drums alone."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator

from rtsep.errors import InputError
from rtsep.learn import teaching
from rtsep.learn.recordings import LONGEST_S, SHORTEST_S, Soundcheck, is_silent, mixed_down
from rtsep.learn.synth.studio import rms
from rtsep.media import naming
from rtsep.media.reading import open_audio
from rtsep.store.dictionaries import Dictionary

_EXCERPT_S = 30
_WANTED = LONGEST_S // _EXCERPT_S
_CANDIDATES = 4 * _WANTED
_LEAST_LEVEL = 10 ** (-15 / 20)
"""Against a file's loudest excerpt. What is quieter is taken for talking and tuning."""


def read(
    rng: Generator, given: Sequence[Path], teacher: Dictionary, report: Callable[[float], None]
) -> Soundcheck:
    """Excerpts with drums, from anywhere in these files and folders, as `offline` splits them."""
    candidates, loudest, count = list[tuple[Path, np.ndarray]](), dict[Path, float](), 0
    for path in naming.find(given):
        for excerpt in _excerpts(path):
            loudest[path], count = max(loudest.get(path, 0), rms(excerpt)), count + 1
            # Reservoir sampling: each has the same chance, and hours take no more memory.
            if count <= _CANDIDATES:
                candidates.insert(rng.integers(count), (path, excerpt))
            elif (place := rng.integers(count)) < _CANDIDATES:
                candidates[place] = path, excerpt
    named = ", ".join(map(str, given))
    if not candidates:
        raise InputError(f"{named} is silent, or shorter than the {SHORTEST_S} s that are needed.")

    kept: list[np.ndarray] = []
    for path, excerpt in candidates:
        if len(kept) < _WANTED and rms(excerpt) >= _LEAST_LEVEL * loudest[path]:
            stems = teaching.split(teacher, excerpt[None])[:, 0]
            kept += [stems] if teaching.has_drums(stems) else []
            report(len(kept) / min(_WANTED, len(candidates)))
    if not kept:
        raise InputError(f"no drums were found in {named}. --songs takes the whole band playing.")
    return Soundcheck(*np.hstack(kept))


def _excerpts(path: Path) -> Iterator[np.ndarray]:
    """One after another, in mono at 44.1 kHz, but for those that are silent or too short."""
    source = open_audio(path)
    length, held = _EXCERPT_S * source.rate, [np.zeros((source.channels, 0), np.float32)]

    def usable(audio: np.ndarray) -> Iterator[np.ndarray]:
        if audio.shape[1] >= SHORTEST_S * source.rate:
            centred = audio - audio.mean(axis=1, keepdims=True)
            if not is_silent(centred):
                yield mixed_down(centred, source.rate)

    for block in source.blocks():
        held.append(np.nan_to_num(block, posinf=0, neginf=0))
        if sum(part.shape[1] for part in held) >= length:
            excerpt, later = np.hsplit(np.hstack(held), [length])
            held = [later]
            yield from usable(excerpt)
    yield from usable(np.hstack(held))
