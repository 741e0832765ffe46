"""Makes a new mixture from the rendered stems for every clip, so that none is ever seen twice."""

import numpy as np
from numpy.random import Generator

from rtsep.learn import band_loss
from rtsep.learn.examples import Examples, band_spectra, stack
from rtsep.learn.model.synthesis import STEP
from rtsep.learn.synth import studio
from rtsep.learn.synth.studio import rms

_WARM_UP = 192
"""Steps that only the front end hears, so that most clips start with it warm."""


def draw(rng: Generator, examples: Examples, clips: int, steps: int, banks: int) -> band_loss.Batch:
    remixed = stack([_clip(rng, examples, steps) for _ in range(clips)])
    return band_loss.vary(rng, remixed, banks, narrow=0.08)


def _clip(rng: Generator, examples: Examples, steps: int) -> Examples:
    warm_up = _WARM_UP * (rng.random() < 0.85)
    frames = (warm_up + steps) * STEP

    def stems(speed: float) -> tuple[int, int, np.ndarray, np.ndarray]:
        """A span that has both drums and a band, with its clip and its first pair of steps."""
        while True:
            index, needed = int(rng.integers(len(examples.bank))), int(frames * speed) + 2
            pair = int(rng.integers((examples.audio.shape[2] - needed) // (2 * STEP) + 1))
            mixture, drums = examples.audio[index, :, 2 * STEP * pair :][:, :needed].astype("f")
            if min(rms(drums), rms(rest := mixture - drums)) > 0.008:
                played = [s if speed == 1 else studio.varispeed(s, speed) for s in (drums, rest)]
                return index, pair, played[0][:frames], played[1][:frames]

    speed = 2 ** rng.uniform(-0.25, 0.25) if rng.random() < 0.5 else 1
    index, pair, drums, rest = stems(speed)
    if rng.random() < 0.6:  # The others keep the band that plays in time with them.
        rest = stems(2 ** rng.uniform(-0.3, 0.3))[3]
    if rng.random() < 0.15:
        rest = rest + stems(1)[3]
    # A dull kit, or one without cymbals, is still a kit.
    top_hz = rng.uniform(800, 6000) if rng.random() < 0.2 else 3e4
    drums = studio.convolve(drums, studio.tone(rng, 3, high_hz=top_hz))
    rest = studio.convolve(rest, studio.tone(rng, 3))
    solo = rng.choice(["band", "drums", ""], p=[0.025, 0.025, 0.95])
    drums *= (solo != "band") * 10 ** (np.clip(rng.normal(-4.5, 3.5), -13, 6) / 20) / rms(drums)
    rest *= (solo != "drums") / rms(rest)
    audio = np.stack([drums + rest, drums]) * np.float32(0.07)

    pieces = np.zeros((steps // 2, *examples.pieces.shape[2:]), np.float16)
    if speed == 1 and solo != "band":  # An equaliser leaves each band's shares as they were.
        pieces[:] = examples.pieces[index, pair + warm_up // 2 :][: steps // 2]
    return Examples(
        band_spectra(audio[0])[warm_up:], audio[:, warm_up * STEP :], pieces, examples.bank[index]
    )
