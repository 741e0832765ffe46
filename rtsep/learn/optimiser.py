"""SOAP (Vyas et al. 2024): Adam, run in the eigenbasis of each weight matrix's gradients.

Neighbouring bands are so alike that plain Adam needs several times the steps.
"""

import numpy as np

_MOMENTUM, _MEMORY, _REBASE_STEPS = 0.9, 0.98, 10


class Optimiser:
    """The moments of one array. Without `rotate` this is Adam."""

    def __init__(self, shape: tuple[int, ...], *, rotate: bool) -> None:
        self._steps = 0
        self._mean, self._power = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        sides = shape[-2:] if rotate else ()
        self._covariances = [np.zeros((*shape[:-2], n, n), np.float32) for n in sides]
        self._bases: list[np.ndarray] = []

    def direction(self, gradient: np.ndarray) -> np.ndarray:
        """The way uphill, with entries of about unit size or less."""
        if self._covariances:
            for covariance, side in zip(self._covariances, (gradient, gradient.mT), strict=True):
                covariance += (1 - _MEMORY) * (side @ side.mT - covariance)
            if self._steps % _REBASE_STEPS == 0 or self._steps < 3:
                self._bases = [np.linalg.eigh(covariance)[1] for covariance in self._covariances]
        self._steps += 1
        self._mean += (1 - _MOMENTUM) * (gradient - self._mean)
        self._power += (1 - _MEMORY) * (self._rotated(gradient) ** 2 - self._power)
        size = np.sqrt(self._power / (1 - _MEMORY**self._steps))
        size += 1e-4 * size.mean() + 1e-12
        step = np.clip(self._rotated(self._mean) / (1 - _MOMENTUM**self._steps) / size, -2, 2)
        return np.asarray(self._bases[0] @ step @ self._bases[1].mT if self._bases else step)

    def _rotated(self, array: np.ndarray) -> np.ndarray:
        return self._bases[0].mT @ array @ self._bases[1] if self._bases else array
