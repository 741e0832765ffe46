"""The one measure of separation that rtsep reports everywhere."""

import numpy as np


def sdr_db(truth: np.ndarray, estimate: np.ndarray) -> float:
    """Signal to distortion over all channels, with no gain or delay fitted. Silence scores 0 dB."""
    return ratio_db(truth, truth - estimate)


def ratio_db(signal: np.ndarray, reference: np.ndarray) -> float:
    """The energy of `signal` against that of `reference`."""
    energies = [np.square(audio, dtype=float).sum() + 1e-30 for audio in (signal, reference)]
    return float(10 * np.log10(energies[0] / energies[1]))
