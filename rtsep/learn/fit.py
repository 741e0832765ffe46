"""Trains NMF and the band GRU by gradient descent, at all three latencies."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from rtsep.learn import band_loss
from rtsep.learn.descent import Descent, schedule
from rtsep.learn.model import Weights, nmf
from rtsep.store.dictionary_format import POSITIVE

Arrays = dict[str, np.ndarray]

_STAGES = (*nmf.STAGES, "band_gru")
_POSITIVE_RATE = 12.0
"""Positive arrays move in logarithms, where a step goes much less far."""
_GENRE_RATE = 0.3
"""A genre's templates move so much more slowly than the universal ones that they start from."""
_LONGEST_DECAY_MS = 300
"""The engine must be back to normal within a second of any sound."""


def descend(
    weights: Arrays,
    next_batch: Callable[[], band_loss.Batch],
    steps: int,
    rate: float,
    *,
    with_nmf: bool = True,
    report: Callable[[float], None] = lambda _: None,
) -> Arrays:
    """Take `steps` steps, and `report` the share that is done. The other stages' arrays stay.

    Without NMF, a step takes little over half the time.
    """
    descent = Descent(_unconstrained(weights), dict.fromkeys(POSITIVE, _POSITIVE_RATE))
    for step in range(steps):
        now = _constrained(descent.weights)
        if not with_nmf:
            now |= {name: now[name].detach() for name in POSITIVE}
        loss = band_loss.loss(now, next_batch(), with_nmf=with_nmf)
        descent.step(loss, rate * schedule(step, steps))
        report((step + 1) / steps)
    trained = _constrained(descent.weights)
    return weights | {name: array.detach().numpy() for name, array in trained.items()}


def _unconstrained(weights: Arrays) -> Arrays:
    """Positive arrays as logarithms, and later banks as differences from the first."""
    free = {
        name: np.log(array) if name in POSITIVE else array
        for name, array in weights.items()
        if name.partition(".")[0] in _STAGES
    }
    banks = free["nmf.drum_templates"]
    banks[1:] = (banks[1:] - banks[0]) / _GENRE_RATE
    return free


def _constrained(free: Weights) -> dict[str, Tensor]:
    weights = dict(free)
    banks = free["nmf.drum_templates"]
    weights["nmf.drum_templates"] = torch.cat([banks[:1], banks[:1] + _GENRE_RATE * banks[1:]])
    for name in POSITIVE:
        logs = weights[name].clamp(-14, 7)  # Well within what a dictionary may hold.
        weights[name] = logs.softmax(dim=-1) if name.endswith("_templates") else logs.exp()
    weights["constraints.decay_ms"] = weights["constraints.decay_ms"].clamp(max=_LONGEST_DECAY_MS)
    return weights
