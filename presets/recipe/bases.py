"""Learns the drum spectra that the papers' methods use, by plain NMF of the training drums."""

from pathlib import Path

import numpy as np

from presets.recipe.material import Material
from rtsep.learn.examples import Examples
from rtsep.learn.model.synthesis import RATE
from rtsep.learn.synth.score import GENRES
from rtsep.methods import bases

_CLIP_S = 4.46


def rebuild(folder: Path, examples: Examples, sounds: Material) -> None:
    """The ranks are the papers': 12 for six minutes in the first, 100 for three in the second."""
    rng = np.random.default_rng(0)

    def learn(name: str, waves: list[np.ndarray], rank: int) -> None:
        audio = np.concatenate(waves, dtype=np.float32)[None]
        bases.write(folder / f"{name}.npz", bases.learn(audio, RATE, rank, rng, lambda _: None))

    def drums(genre: str, seconds: float) -> list[np.ndarray]:
        clips = np.flatnonzero(examples.bank == 1 + GENRES.index(genre))[: round(seconds / _CLIP_S)]
        return list(examples.audio[clips, 1])

    def hits(*names: str) -> list[np.ndarray]:
        kits = sounds.kits["acoustic"]
        return [kit[name][-1][:RATE] for kit in kits for name in names if name in kit]

    learn("universal", [clip for genre in GENRES for clip in drums(genre, 360 / len(GENRES))], 12)
    learn("mixed", [clip for genre in GENRES for clip in drums(genre, 180 / len(GENRES))], 100)
    for genre in GENRES:
        learn(genre, drums(genre, 180), 100)
    learn("kick", hits("kick"), 1)
    learn("snare", hits("snare"), 6)
    learn("cymbals", hits("hat", "open_hat", "ride", "crash"), 6)
