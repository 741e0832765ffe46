"""Causal kernel additive modelling (Dittmar et al. 2018, Algorithm 1), one frame at a time.

Drums are smooth across frequency, and notes are smooth across time. The time kernel is a one-sided
decay, as the future is not known yet.
"""

import numpy as np
from numpy import float32

from rtsep.dsp.base.jit import Floats, Record, kernel
from rtsep.dsp.base.lanes import LANES, load, splat, store
from rtsep.dsp.base.maths import ONE, ZERO, copy
from rtsep.dsp.layout import MAX_REACH, STEP_S

_ITERATIONS = 2
_REACH_HZ, _PERCUSSIVE_WEIGHT = 345.0, 0.6
_FOLLOW = float32(1 - np.exp(-STEP_S / 0.05))
_RELEASE = float32(np.exp(-STEP_S / 0.1))


@kernel
def plan(setup: Record) -> None:
    reach = setup.reach = min(MAX_REACH, int(_REACH_HZ * setup.long.size / setup.rate + 0.5))
    for n in range(2 * reach + 1):
        setup.triangle[n] = _PERCUSSIVE_WEIGHT * (reach + 1 - abs(n - reach)) / (reach + 1) ** 2


@kernel
def separate(setup: Record, memory: Record, mixture: Floats, out: Floats) -> None:
    """Split the magnitudes in `mixture` into percussive power, `out[0]`, and harmonic, `out[1]`."""
    percussive, smooth, harmonic = memory.padded[MAX_REACH:], out[0], out[1]
    copy(mixture, percussive)
    copy(mixture, harmonic)
    for iteration in range(_ITERATIONS):
        _smooth(memory.padded[MAX_REACH - setup.reach :], setup, smooth[: mixture.size])
        sustained = memory.sustained[iteration]
        for k in range(mixture.size):
            sustained[k] += _FOLLOW * (harmonic[k] - sustained[k])
            share = smooth[k] / (smooth[k] + sustained[k])
            percussive[k], harmonic[k] = mixture[k] * share, mixture[k] * (ONE - share)
    for k in range(mixture.size):
        out[0, k], harmonic[k] = percussive[k] * percussive[k], harmonic[k] * harmonic[k]


@kernel
def _smooth(padded: Floats, setup: Record, out: Floats) -> None:
    for k in range(0, out.size, 4 * LANES):
        a = b = c = d = splat(ZERO)
        for n in range(2 * setup.reach + 1):
            weight, at = splat(setup.triangle[n]), k + n
            a, b = a + weight * load(padded, at), b + weight * load(padded, at + 16)
            c, d = c + weight * load(padded, at + 32), d + weight * load(padded, at + 48)
        for offset, sums in ((0, a), (16, b), (32, c), (48, d)):
            store(out, k + offset, sums)


@kernel
def rise(mixture: Floats, ceiling: Floats, power: Floats) -> None:
    """The power that stands above each bin's recent peaks: a slower time kernel beside KAM's."""
    for k in range(mixture.size):
        excess = max(mixture[k] - ceiling[k], ZERO)
        ceiling[k] = max(
            ceiling[k] * _RELEASE, ceiling[k] + float32(3) * _FOLLOW * (mixture[k] - ceiling[k])
        )
        power[k] = excess * excess
