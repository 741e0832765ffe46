"""Gradient descent on named arrays, a step at a time, so that a long run can be put down."""

from typing import Any

import numpy as np
import torch

from rtsep.learn.optimiser import Optimiser


class Descent:
    """Pickles whole. `rate_multipliers` scales the learning rate of the arrays that it names.

    The other arrays whose names end in "_weights" are matrices, which get SOAP and weight decay.
    """

    def __init__(
        self,
        start: dict[str, np.ndarray],
        rate_multipliers: dict[str, float] | None = None,
        decay: float = 0.03,
    ) -> None:
        self.weights = {name: torch.tensor(a, requires_grad=True) for name, a in start.items()}
        self.steps = 0
        self.averages = self.arrays()
        """Over the last hundred steps or so, which cancels much of their noise."""
        self._multipliers = rate_multipliers or {}
        self._decay = decay
        self._matrices = {name for name in start if name.endswith("_weights")} - {
            *self._multipliers
        }
        self._optimisers = {
            name: Optimiser(array.shape, rotate=name in self._matrices)
            for name, array in start.items()
        }
        self._usual_norm = np.inf

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: array.detach().numpy().copy() for name, array in self.weights.items()}

    def step(self, loss: Any, rate: float) -> None:
        """A gradient is cut down to twice the usual size, and one that is not finite is dropped."""
        found = torch.autograd.grad(loss, [*self.weights.values()], allow_unused=True)
        gradients = {
            n: g.numpy() for n, g in zip(self.weights, found, strict=True) if g is not None
        }
        norm = float(np.sqrt(sum(np.square(gradient).sum() for gradient in gradients.values())))
        self.steps += 1
        if not 0 < norm < np.inf:
            return
        clipped = min(norm, 2 * self._usual_norm)
        self._usual_norm = 0.9 * min(self._usual_norm, 10 * clipped) + 0.1 * clipped
        following = np.float32(max(0.008, 4 / (self.steps + 3)))
        for name, gradient in gradients.items():
            array = self.weights[name].detach().numpy()
            direction = self._optimisers[name].direction(gradient * np.float32(clipped / norm))
            if name in self._matrices:
                direction = direction + self._decay * array
            array -= np.float32(rate * self._multipliers.get(name, 1)) * direction
            self.averages[name] += following * (array - self.averages[name])


def schedule(step: int, steps: int) -> float:
    """A share of the learning rate: a short rise, a plateau, and a fall over the last half."""
    return min(1, (step + 1) / min(40, steps / 8), 2 * (1 - step / steps))
