"""Causal kernel additive modelling (Dittmar et al. 2018, Algorithm 1), one frame at a time.

Drums are smooth across frequency, and notes are smooth across time. The time kernel is a one-sided
decay, as the future is not known yet.
"""

import numpy as np
from numpy import float32

from rtsep.dsp.analysis.bands import MAX_BINS
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.lanes import LANES, load, splat, store
from rtsep.dsp.base.maths import ONE, ZERO, copy, fill
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import STEP_S

_ITERATIONS = 2
_REACH_HZ = 345.0
"""To each side, of the frequency kernel: 16 bins, which spans several partials of most notes."""
_MAX_REACH = 32
"""The same in the finest bins that any rate has."""
_PERCUSSIVE_WEIGHT = 0.6
"""The sum of the frequency kernel. Under 1, what is as smooth one way as the other is harmonic."""
_FOLLOW = float32(1 - np.exp(-STEP_S / 0.05))
"""The time kernel decays in 50 ms, about the length of a frame."""
_CEILING_RISE = float32(3)
_CEILING_FALL = float32(np.exp(-STEP_S / 0.1))
"""A bin's ceiling rises three times as fast as that, and falls in 100 ms, so it rides the peaks."""

PLAN = record(bins=np.int64, reach=np.int64, triangle=(2 * _MAX_REACH + 1,))
STATE = record(
    mixture=(MAX_BINS,),
    percussive=(MAX_BINS + 2 * _MAX_REACH + LANES,),  # With zeros on either side, for the kernel.
    harmonic=(MAX_BINS,),
    smoothed=(MAX_BINS,),  # The percussive magnitudes, across frequency.
    sustained=(_ITERATIONS, MAX_BINS),  # The harmonic ones, across time.
    ceiling=(MAX_BINS,),
    # The outputs.
    percussive_power=(MAX_BINS,),
    harmonic_power=(MAX_BINS,),
    rise_power=(MAX_BINS,),  # What stands above the bin's recent peaks.
)


@kernel
def plan(table: Record, frame: Record, rate: float) -> None:
    table.bins = frame.filterbank.bins
    reach = table.reach = min(_MAX_REACH, int(_REACH_HZ * frame.size / rate + 0.5))
    for tap in range(2 * reach + 1):
        height = reach + 1 - abs(tap - reach)
        table.triangle[tap] = _PERCUSSIVE_WEIGHT * height / (reach + 1) ** 2


@stage
def step(own: Record, table: Record, power: Floats) -> None:
    """Split one frame's `power`, (bins,), into the three outputs."""
    mixture = own.mixture[: table.bins]
    for bin in range(mixture.size):
        mixture[bin] = np.sqrt(power[bin])

    percussive, harmonic = own.percussive[_MAX_REACH:], own.harmonic
    copy(mixture, percussive)
    copy(mixture, harmonic)
    for iteration in range(_ITERATIONS):
        _smooth(table, own.percussive[_MAX_REACH - table.reach :], own.smoothed)
        sustained = own.sustained[iteration]
        for bin in range(mixture.size):
            sustained[bin] += _FOLLOW * (harmonic[bin] - sustained[bin])
            share = own.smoothed[bin] / (own.smoothed[bin] + sustained[bin])
            percussive[bin] = mixture[bin] * share
            harmonic[bin] = mixture[bin] * (ONE - share)
    for bin in range(mixture.size):
        own.percussive_power[bin] = percussive[bin] * percussive[bin]
        own.harmonic_power[bin] = harmonic[bin] * harmonic[bin]

    for bin in range(mixture.size):
        ceiling = own.ceiling[bin]
        excess = max(mixture[bin] - ceiling, ZERO)
        raised = ceiling + _CEILING_RISE * _FOLLOW * (mixture[bin] - ceiling)
        own.ceiling[bin] = max(ceiling * _CEILING_FALL, raised)
        own.rise_power[bin] = excess * excess


@kernel
def _smooth(table: Record, padded: Floats, out: Floats) -> None:
    """Convolve with the frequency kernel, four lanes of bins at a time."""
    for bin in range(0, table.bins, 4 * LANES):
        a = b = c = d = splat(ZERO)
        for tap in range(2 * table.reach + 1):
            weight = splat(table.triangle[tap])
            a = a + weight * load(padded, bin + tap)
            b = b + weight * load(padded, bin + tap + LANES)
            c = c + weight * load(padded, bin + tap + 2 * LANES)
            d = d + weight * load(padded, bin + tap + 3 * LANES)
        store(out, bin, a)
        store(out, bin + LANES, b)
        store(out, bin + 2 * LANES, c)
        store(out, bin + 3 * LANES, d)


@kernel
def forget(own: Record) -> None:
    for iteration in range(_ITERATIONS):
        fill(own.sustained[iteration], ZERO)
    fill(own.ceiling, ZERO)
