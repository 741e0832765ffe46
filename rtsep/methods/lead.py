"""The fixed parts of SIMM's lead voice (Durrieu et al. 2010), and the tracking of its melody."""

import numpy as np

from rtsep.methods import partials
from rtsep.methods.transform import Stft
from rtsep.methods.updates import unit

_STEPS_PER_SEMITONE, _SHAPES, _OPEN_QUOTIENT = 4, 30, 0.25
_PITCHES_HZ = np.geomspace(100, 800, 36 * _STEPS_PER_SEMITONE + 1)


def sources(stft: Stft) -> np.ndarray:
    """W_F: the power spectrum of a KLGLOTT88 glottal source at each pitch."""
    phase = np.arange(4096) / 4096 / _OPEN_QUOTIENT
    levels = np.abs(np.fft.rfft((2 * phase - 3 * phase**2) * (phase < 1)))[1:] ** 2
    columns = []
    for hz in _PITCHES_HZ:
        harmonics = np.arange(1, int(min(stft.rate / 2, 12000) / hz) + 1)
        columns.append(partials.spectra(stft, hz * harmonics) ** 2 @ levels[: harmonics.size])
    return unit(np.array(columns, np.float32).T)


def filters(stft: Stft) -> np.ndarray:
    """W_Γ: Hann bumps that overlap by three quarters, so that any sum of them is smooth."""
    apart = (
        np.subtract.outer(stft.hz / min(stft.hz[-1], 12000) * (_SHAPES - 1), np.arange(_SHAPES)) / 2
    )
    return np.asarray(np.cos(np.pi / 2 * apart) ** 2 * (np.abs(apart) < 1), np.float32)


def melody(h_f: np.ndarray) -> np.ndarray:
    """Which pitches are within a quarter tone of the Viterbi path, which dislikes leaps."""
    steps = np.arange(len(h_f))
    leaps = np.minimum(np.abs(steps - steps[:, None]) // _STEPS_PER_SEMITONE, 10).astype(np.float32)
    score, came_from = np.zeros(len(h_f), np.float32), np.empty(h_f.T.shape, np.int16)
    for frame, salience in enumerate(np.log(h_f.T)):
        options = score - leaps
        came_from[frame] = options.argmax(axis=1)
        score = options[steps, came_from[frame]] + salience
        score -= score.max()
    path = [int(score.argmax())]
    for previous in came_from[:0:-1]:
        path.append(int(previous[path[-1]]))
    return np.asarray(np.abs(steps[:, None] - path[::-1]) <= _STEPS_PER_SEMITONE // 2)
