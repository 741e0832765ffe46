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
_SPACING = 4
_MARGIN = _MAX_REACH + LANES
_PERCUSSIVE_WEIGHT = 0.6
"""The sum of the frequency kernel. Under 1, what is as smooth one way as the other is harmonic."""
_FOLLOW = float32(1 - np.exp(-STEP_S / 0.05))
"""The time kernel decays in 50 ms, about the length of a frame."""
_CEILING_RISE = float32(3)
_CEILING_FALL = float32(np.exp(-STEP_S / 0.1))
"""A bin's ceiling rises three times as fast as that, and falls in 100 ms, so it rides the peaks."""

PLAN = record(
    bins=np.int64,
    reach=np.int64,
    triangle=(2 * _MAX_REACH // _SPACING + 1,),
    joining=(2 * _SPACING - 1,),
)
STATE = record(
    mixture=(MAX_BINS,),
    percussive=(MAX_BINS + 2 * _MARGIN,),  # With zeros on either side, for the kernel.
    joined=(MAX_BINS + 2 * _MAX_REACH,),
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
    whole = 0
    for tap in range(2 * (reach // _SPACING) + 1):
        height = table.triangle[tap] = reach + 1 - _SPACING * abs(tap - reach // _SPACING)
        whole += height
    for tap in range(table.joining.size):
        height = _SPACING - abs(tap + 1 - _SPACING)
        table.joining[tap] = _PERCUSSIVE_WEIGHT * height / (whole * _SPACING * _SPACING)


@stage
def step(own: Record, table: Record, power: Floats) -> None:
    """Split one frame's `power`, (bins,), into the three outputs."""
    mixture = own.mixture[: table.bins]
    for bin in range(mixture.size):
        mixture[bin] = np.sqrt(power[bin])

    percussive, harmonic = own.percussive[_MARGIN:], own.harmonic
    copy(mixture, percussive)
    copy(mixture, harmonic)
    for iteration in range(_ITERATIONS):
        _smooth(own, table)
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
def _smooth(own: Record, table: Record) -> None:
    """Convolve `own.percussive` with the frequency kernel, a triangle.

    A triangle is straight between its corners, so it is every fourth of its taps, joined by a small
    triangle. Those two have half as many taps.
    """
    start = _MARGIN - table.reach // _SPACING * _SPACING
    joined = table.bins + 2 * (_MARGIN - start)
    _convolve(own.percussive[start - _SPACING + 1 :], table.joining[:], 1, own.joined[:joined])
    taps = table.triangle[: 2 * (table.reach // _SPACING) + 1]
    _convolve(own.joined[:], taps, _SPACING, own.smoothed[: table.bins])


@stage
def _convolve(padded: Floats, taps: Floats, spacing: int, out: Floats) -> None:
    """Four lanes of bins at a time."""
    for bin in range(0, out.size, 4 * LANES):
        a = b = c = d = splat(ZERO)
        for tap in range(taps.size):
            weight, at = splat(taps[tap]), bin + spacing * tap
            a = a + weight * load(padded, at)
            b = b + weight * load(padded, at + LANES)
            c = c + weight * load(padded, at + 2 * LANES)
            d = d + weight * load(padded, at + 3 * LANES)
        store(out, bin, a)
        store(out, bin + LANES, b)
        store(out, bin + 2 * LANES, c)
        store(out, bin + 3 * LANES, d)


@kernel
def forget(own: Record) -> None:
    for iteration in range(_ITERATIONS):
        fill(own.sustained[iteration], ZERO)
    fill(own.ceiling, ZERO)
