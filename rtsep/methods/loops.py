"""The methods' inner loops that NumPy cannot run quickly. Spectrograms are (bins, frames)."""

import numpy as np

from rtsep.jit import njit


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def kam_iteration(
    a: np.ndarray,
    a_p: np.ndarray,
    a_h: np.ndarray,
    kernel: np.ndarray,
    new_p: np.ndarray,
    new_h: np.ndarray,
) -> None:
    """B_p = A_p * I_p down the bins, B_h = A_h * I_h along time, and then Wiener filtering."""
    (bins, frames), reach = a.shape, kernel.size // 2
    b_p, b_h = np.empty(frames, np.float32), np.empty(frames, np.float32)
    padded = np.zeros(frames + kernel.size, np.float32)
    for k in range(bins):
        b_p[:] = b_h[:] = 1e-20
        inner = padded[reach:]
        for m in range(frames):
            inner[m] = a_h[k, m]
        for tap, weight in enumerate(kernel):
            if weight == 0:
                continue
            shifted = padded[tap:]
            for m in range(frames):
                b_h[m] += weight * shifted[m]
            if 0 <= k + tap - reach < bins:
                neighbour = a_p[k + tap - reach]
                for m in range(frames):
                    b_p[m] += weight * neighbour[m]
        for m in range(frames):
            share = a[k, m] / (b_p[m] + b_h[m])
            new_p[k, m], new_h[k, m] = share * b_p[m], share * b_h[m]


@njit(cache=True, nogil=True)
def nema(h: np.ndarray, decay: float) -> np.ndarray:
    """KAM-NMF's equation 3: activations, (rank, frames), that rise at once and decay slowly."""
    held = h.copy()
    for r in range(h.shape[0]):
        for m in range(1, h.shape[1]):
            held[r, m] = max(h[r, m], decay * held[r, m - 1] + (1 - decay) * h[r, m])
    return held
