"""What the CNNs' features share. Each is of about unit size, at any input level."""

import numpy as np

from rtsep.offline import compiled
from rtsep.offline.kernels.neighbours import LEAST_POWER

COUNT = 40
_LIMIT = 6


def level(power: np.ndarray) -> np.ndarray:
    """The music's own power is 0.6, and each 22 dB is 1 more."""
    return compiled.scaled_log(power, float(LEAST_POWER), scale=0.2, offset=0.6)


def loudness(powers: np.ndarray, reach: int) -> np.ndarray:
    """(frames,): the mean of each frame's power and that of `reach` frames to each side."""
    sums = np.convolve(powers.astype(float), np.ones(2 * reach + 1))[reach:-reach]
    counts = np.convolve(np.ones(powers.size), np.ones(2 * reach + 1))[reach:-reach]
    return np.asarray(sums / counts + 1e-18, np.float32)


def stack(features: dict[str, np.ndarray], out: np.ndarray) -> None:
    """Into (frames, bins, features), whose order is stored data, as dictionaries are trained on it.

    A feature of a whole frame is (frames, 1).
    """
    for feature, place in zip(features.values(), np.moveaxis(out, -1, 0), strict=True):
        place[...] = feature
    out.clip(-_LIMIT, _LIMIT, out=out)


def empty(frames: int, bins: int, count: int = COUNT) -> np.ndarray:
    """For `stack`. In memory the features lie one after another, which is far quicker to write."""
    return np.moveaxis(np.empty((count, frames, bins), np.float32), 0, -1)


def stacked(features: dict[str, np.ndarray]) -> np.ndarray:
    frames, bins = np.broadcast_shapes(*map(np.shape, features.values()))
    out = empty(frames, bins, len(features))
    stack(features, out)
    return out
