"""The `depth` knob where the finished stems are at hand: a Wiener filter that over-subtracts."""

import numpy as np

from rtsep.offline import stft

FRAME_STEPS, HOP_STEPS = 16, 4
_MOST_WEIGHT = 1024
"""At a depth of 1, the drums' power counts so many times against the harmonic stem's. On held-out
music that takes as much from the band as the streaming form does at the same depth."""
_BINS_AROUND = 2


def taken(mixture: np.ndarray, drums: np.ndarray, depth: float, step: int) -> np.ndarray:
    """What goes from the harmonic stem to the drums. All are (channels, samples).

    The inputs start on a hop. A frame's length at either end is only there to be looked at.
    """
    size, hop = FRAME_STEPS * step, HOP_STEPS * step
    harmonic, of_drums = (stft.spectra(stft.framed(x, size, hop)) for x in (mixture - drums, drums))
    own = stft.power(harmonic).sum(axis=0)  # (frames, bins)
    padded = np.pad(stft.power(of_drums).sum(axis=0), [(0, 0), (_BINS_AROUND,) * 2], "edge")
    width = 2 * _BINS_AROUND + 1
    around = sum(padded[:, first : first + own.shape[1]] for first in range(width))
    against = around * np.float32((_MOST_WEIGHT**depth - 1) / width)
    audio = stft.overlap_add(harmonic * (against / (own + against + np.float32(1e-30))), size, hop)
    return audio[:, size // 2 :][:, : mixture.shape[1]]
