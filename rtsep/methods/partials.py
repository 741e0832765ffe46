"""The spectra of steady sinusoids, for the methods that model pitched notes."""

import numpy as np

from rtsep.methods.transform import Stft


def spectra(stft: Stft, hz: np.ndarray) -> np.ndarray:
    """(bins, *hz.shape): each sinusoid's magnitude through the Hann window, with a peak of 1."""
    apart = np.subtract.outer(stft.hz, hz).astype(np.float32) * np.float32(stft.size / stft.rate)
    lobe = np.sinc(apart) + (np.sinc(apart - 1) + np.sinc(apart + 1)) / 2
    return np.asarray(np.abs(lobe) * (np.abs(apart) < 8) * (hz < stft.rate / 2))
