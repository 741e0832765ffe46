"""Changes the speed of a stream and keeps its pitch, by WSOLA (Verhelst and Roelands 1993).

All rows are cut and joined at the same places, so stems still add up to their mix. The stretchers
of pedalboard and its peers treat each channel apart, and take only whole pieces.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

_HOP_S, _REACH_S = 0.02, 0.012


def stretched(
    blocks: Iterable[np.ndarray], rows: int, guides: int, speed: float, rate: int
) -> Iterator[np.ndarray]:
    """Blocks are (rows, frames). The joins are made where the first `guides` rows agree best."""
    hop, reach = int(_HOP_S * rate), int(_REACH_S * rate)
    window = (np.sin(np.pi * np.arange(2 * hop) / (2 * hop)) ** 2).astype(np.float32)
    held, first = np.zeros((rows, 0), np.float32), 0
    tail, count, sequel = np.zeros((rows, hop), np.float32), 0, 0
    for block in chain(blocks, [np.zeros((rows, reach + 4 * hop), np.float32)]):
        held = np.concatenate([held, block], axis=1)
        while (due := round(count * hop * speed) - first) + reach + 3 * hop <= held.shape[1]:
            low = max(due - reach, 0)
            near, natural = held[:guides, low : due + reach + 2 * hop], held[:guides, sequel:]
            at = low + _most_alike(near, natural[:, : 2 * hop]) if count else 0
            grain = held[:, at : at + 2 * hop] * window
            yield tail + grain[:, :hop]
            tail, count, sequel = grain[:, hop:], count + 1, at + hop
        done = max(min(sequel, due - reach), 0)
        held, first, sequel = held[:, done:], first + done, sequel - done


def _most_alike(near: np.ndarray, wanted: np.ndarray) -> int:
    """Where in `near` the waveform is most like `wanted`."""
    length, size = wanted.shape[1], 1 << near.shape[1].bit_length()
    spectrum = (np.fft.rfft(near, size) * np.fft.rfft(wanted, size).conj()).sum(axis=0)
    energy = np.append(0, np.square(near, dtype=float).sum(axis=0).cumsum())
    loudness = np.sqrt(np.maximum(energy[length:] - energy[:-length], 1e-12))
    return int(np.argmax(np.fft.irfft(spectrum)[: loudness.size] / loudness))
