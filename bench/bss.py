"""BSS Eval (Vincent et al. 2006) for the drums, in mono, with 512-tap filters.

It gives mir_eval's figures, as a test shows. Factoring the references once for all estimates is
what lets a table of methods finish in minutes.
"""

import numpy as np
from scipy import fft, linalg

_TAPS = 512


class Scorer:
    def __init__(self, drums: np.ndarray, rest: np.ndarray) -> None:
        self._size = fft.next_fast_len(drums.shape[1] + _TAPS, real=True)
        self._spectra = fft.rfft(np.stack([drums, rest]).mean(axis=1, dtype=float), self._size)
        lags = fft.irfft(self._spectra.conj()[:, None] * self._spectra, self._size)
        shifts = np.subtract.outer(np.arange(_TAPS), np.arange(_TAPS))
        gram = np.block([[pair[shifts] for pair in row] for row in lags])
        self._factor = linalg.cholesky(gram + 1e-12 * gram.max() * np.eye(2 * _TAPS), lower=True)

    def __call__(self, estimate: np.ndarray) -> list[float]:
        """SDR, SIR and SAR in dB, from the energy of the estimate's projections."""
        mono = estimate.mean(axis=0, dtype=float)
        lags = fft.irfft(self._spectra.conj() * fft.rfft(mono, self._size), self._size)
        parts = linalg.solve_triangular(self._factor, lags[:, :_TAPS].ravel(), lower=True)
        target, interference = np.square(parts).reshape(2, -1).sum(axis=1) + 1e-20
        artefacts = max(mono @ mono - target - interference, 1e-20)
        ratios = (
            target / (interference + artefacts),
            target / interference,
            (target + interference) / artefacts,
        )
        return [float(10 * np.log10(ratio)) for ratio in ratios]
