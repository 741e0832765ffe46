"""What the CNNs' features share. Each is of about unit size, at any input level."""

import numpy as np

COUNT = 40
LEAST_POWER = np.float32(1e-5)
"""50 dB under the music's own. It is added to every power, so noise has no say in a ratio."""
_LIMIT = 6


def level(power: np.ndarray) -> np.ndarray:
    """The music's own power is 0.6, and each 22 dB is 1 more."""
    out = power + LEAST_POWER
    np.log(out, out=out)
    out *= np.float32(0.2)
    out += np.float32(0.6)
    return out


def loudness(powers: np.ndarray, reach: int) -> np.ndarray:
    """(frames,): the mean of each frame's power and that of `reach` frames to each side."""
    sums = np.convolve(powers.astype(float), np.ones(2 * reach + 1))[reach:-reach]
    counts = np.convolve(np.ones(powers.size), np.ones(2 * reach + 1))[reach:-reach]
    return np.asarray(sums / counts + 1e-18, np.float32)


def stacked(features: dict[str, np.ndarray]) -> np.ndarray:
    """(frames, bins, features), whose order is stored data, as dictionaries are trained on it.

    A feature of a whole frame is (frames, 1). In memory they lie one after another, which is far
    quicker to write.
    """
    together = np.array(np.broadcast_arrays(*features.values()), np.float32)
    return np.moveaxis(together.clip(-_LIMIT, _LIMIT, out=together), 0, -1)
