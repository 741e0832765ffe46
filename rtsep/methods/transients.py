"""Finds attacks by the centre of gravity of spectral peaks (Röbel 2003), as Marxer and Janer do.

A steady partial's energy is centred in the frame. That of an attack which is only just entering the
frame lies late in it.
"""

from itertools import pairwise

import numpy as np

from rtsep.methods.transform import Stft, size_at

_EDGES_HZ = (30, 150, 500, 1500, 4000, 12000)
_LATE, _THRESHOLD, _APART_S = 0.1, 0.3, 0.05


def detect(audio: np.ndarray, rate: float) -> np.ndarray:
    """The times of attacks in seconds."""
    stft = Stft(audio, rate, size_at(rate, 2048), overlap=8)
    ramp = stft.window * np.linspace(-0.5, 0.5, stft.size, endpoint=False, dtype=np.float32)
    bands = [(low <= stft.hz) & (stft.hz < high) for low, high in pairwise(_EDGES_HZ)]
    pool = np.array([band for band in bands if band.any()], np.float32).T
    score, offset = np.zeros((2, stft.count))
    for (frames, plain), (_, ramped) in zip(stft.spectra(), stft.spectra(ramp), strict=True):
        power = np.sum(np.abs(plain) ** 2, axis=0) + 1e-20
        gravity = np.sum((ramped * plain.conj()).real, axis=0) / power
        peaks = power * ((power > np.roll(power, 1, 1)) & (power >= np.roll(power, -1, 1)))
        late = peaks * (gravity > _LATE)
        # A band 60 dB under the frame has no say.
        whole = peaks @ pool + 1e-6 * power.sum(axis=1, keepdims=True)
        score[frames] = np.mean(late @ pool / whole, axis=1)
        offset[frames] = np.sum(late * gravity, axis=1) / (late.sum(axis=1) + 1e-30)
    reach = round(_APART_S * rate / stft.hop)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(score, reach), 2 * reach + 1)
    attacks = (score > _THRESHOLD) & (around.argmax(axis=1) == reach)
    return np.asarray((stft.times_s + offset * stft.size / rate)[attacks])
