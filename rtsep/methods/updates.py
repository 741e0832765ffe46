"""What the factorisations share: β-divergences, penalties, and the multiplicative update.

A gradient is kept as two non-negative parts, `up - down`. Multiplying a factor by `down / up` moves
it downhill and keeps it non-negative.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

BETAS = {"euclidean": 2, "kl": 1, "is": 0}
SMALLEST = 1e-12
"""No factor falls below this, which keeps the arithmetic out of slow denormal numbers."""

Report = Callable[[float], None]


class Gradient(NamedTuple):
    down: np.ndarray
    up: np.ndarray

    def through(self, linear: Callable[[np.ndarray], np.ndarray]) -> "Gradient":
        """The chain rule, for a factor that the estimate depends on with non-negative slopes."""
        return Gradient(linear(self.down), linear(self.up))

    def plus(self, weight: float, other: "Gradient") -> "Gradient":
        return Gradient(self.down + weight * other.down, self.up + weight * other.up)


class Model(Protocol):
    """Factors are attributes. `cost` is never needed to run: it is what `gradient` must match."""

    def cost(self) -> float: ...

    def gradient(self, factor: str) -> Gradient: ...


def descend(model: Model, exponents: dict[str, float], iterations: int, report: Report) -> None:
    """Update each factor in turn, by its ratio raised to its exponent."""
    for iteration in range(iterations):
        for name, exponent in exponents.items():
            down, up = model.gradient(name)
            factor = getattr(model, name)
            stepped = factor * (down / (up + 1e-30)) ** exponent
            # A zero is a constraint, and stays.
            setattr(model, name, np.where(factor > 0, np.maximum(stepped, SMALLEST), factor))
        report((iteration + 1) / iterations)


class Memo:
    """Keeps one product for as long as its factors are the same arrays. Updates replace them."""

    def __init__(self) -> None:
        self._factors: tuple[np.ndarray, ...] = ()

    def __call__(self, product: Callable[..., np.ndarray], *factors: np.ndarray) -> np.ndarray:
        if [*map(id, factors)] != [*map(id, self._factors)]:
            self._factors, self._value = factors, product(*factors)
        return self._value


def part_of(report: Report, start: float, end: float) -> Report:
    return lambda done: report(start + done * (end - start))


def random(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.uniform(0.1, 1, shape).astype(np.float32)


def divergence(data: np.ndarray, estimate: np.ndarray, beta: int) -> float:
    ratio = data / estimate
    if beta == 2:
        return float(np.sum((data - estimate) ** 2) / 2)
    return float(
        np.sum(data * np.log(ratio) - data + estimate if beta else ratio - np.log(ratio) - 1)
    )


def slope(data: np.ndarray, estimate: np.ndarray, beta: int) -> Gradient:
    """The divergence's gradient by the estimate, Ṽ^(β-1) - V Ṽ^(β-2). It uses up `estimate`."""
    if beta == 2:
        return Gradient(data, estimate)
    estimate += SMALLEST
    down = data / estimate
    if beta == 1:
        estimate.fill(1)
        return Gradient(down, estimate)
    down *= np.reciprocal(estimate, out=estimate)
    return Gradient(down, estimate)


def roughness(rows: np.ndarray) -> float:
    """Each row's squared steps over its mean square, summed (Virtanen 2007)."""
    return float(np.sum(np.diff(rows) ** 2 / _mean_square(rows)))


def roughness_gradient(rows: np.ndarray) -> Gradient:
    edged, power = np.pad(rows, [(0, 0), (1, 1)], "edge"), _mean_square(rows)
    steps = np.sum(np.diff(rows) ** 2, axis=1, keepdims=True) / power / rows.shape[1]
    return Gradient(2 * (edged[:, :-2] + edged[:, 2:] + rows * steps) / power, 4 * rows / power)


def density(rows: np.ndarray) -> float:
    """Each row's sum over its RMS, summed: least when the rows are sparse."""
    return float(np.sum(rows / np.sqrt(_mean_square(rows))))


def density_gradient(rows: np.ndarray) -> Gradient:
    power = _mean_square(rows)
    up = np.broadcast_to(1 / np.sqrt(power), rows.shape)
    return Gradient(up * rows * rows.mean(axis=1, keepdims=True) / power, up)


def _mean_square(rows: np.ndarray) -> np.ndarray:
    return np.asarray(np.mean(rows**2, axis=1, keepdims=True) + SMALLEST**2)


class Nmf:
    """Plain NMF: V ≈ W H."""

    def __init__(self, v: np.ndarray, w: np.ndarray, h: np.ndarray, beta: int) -> None:
        self.v, self.w, self.h, self.beta = v, w, h, beta

    def cost(self) -> float:
        return divergence(self.v, self.w @ self.h, self.beta)

    def gradient(self, factor: str) -> Gradient:
        by_estimate = slope(self.v, self.w @ self.h, self.beta)
        return by_estimate.through(lambda g: g @ self.h.T if factor == "w" else self.w.T @ g)


def unit(columns: np.ndarray) -> np.ndarray:
    return np.asarray(columns / columns.sum(axis=0))


def plain(names: Sequence[str]) -> dict[str, float]:
    """Factors that take the usual update, with an exponent of 1."""
    return dict.fromkeys(names, 1)
