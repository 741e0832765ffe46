"""The band under 520 Hz at a sixteenth of the rate, where bins fine enough to part a kick from a
bass are cheap. Cubic B-splines take it down and up, as they suit any ratio and are short."""

import numpy as np
from numpy import float32

from rtsep.dsp.bands import EDGES_HZ
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.lanes import LANES, element, load, splat, store, total
from rtsep.dsp.base.maths import ONE, TINY, ZERO, add_product, copy, fill, sigmoid
from rtsep.dsp.layout import (
    BINS,
    BRIEF,
    GATE,
    HISTORY_STEPS,
    LOW,
    LOW_SPAN,
    MAX_STEP,
    MIDDLE,
    SPECTRA,
    SPECTRUM,
    STEP_S,
    STUDIO,
)

DELAY = 1.5
"""How far the low band lags the input, in its own samples."""
_FOLLOW = float32(STEP_S / 2)
_LEAST, _WEIGHT_LIMIT = float32(1e-30), float32(4)

# For each sight: the moment whose phase a spectrum gives, and each window's length, fall and end.
# All count samples back from the newest.
MOMENTS = (6.5, 118.5)
WINDOWS = (((128, 4, 0), (48, 4, 0), (20, 2, 0)), ((224, 112, 6), (96, 48, 70), (40, 20, 98)))


def window(sight: int, which: int) -> np.ndarray:
    """One analysis window, over the whole span."""
    length, fall, end = WINDOWS[sight][which]
    n = np.arange(length) + 0.5
    shape = np.sin(np.pi / 2 * np.minimum(n / (length - fall), (length - n) / fall))
    return np.pad(shape**1.5, (LOW_SPAN - length - end, end))


def phasors(sight: int, samples: np.ndarray) -> np.ndarray:
    """Each bin's cosine and negated sine at these places in the span, as (samples, SPECTRUM)."""
    turns = np.outer(samples + 0.5 - LOW_SPAN + MOMENTS[sight], np.arange(1, BINS + 1)) / (16 * LOW)
    return np.hstack([np.cos(2 * np.pi * turns), -np.sin(2 * np.pi * turns)])


def _transform(sight: int, which: int) -> np.ndarray:
    shape = window(sight, which)
    inside = np.flatnonzero(shape)
    return np.asarray(phasors(sight, inside) * shape[inside, None] * 2 / shape.sum(), np.float32)


_TRANSFORMS = np.vstack([_transform(sight, which) for sight in range(2) for which in range(3)])
_LENGTHS = np.array(WINDOWS)[..., 0].ravel()
_FIRST_ROW = np.cumsum(_LENGTHS) - _LENGTHS
_FIRST_SAMPLE = LOW_SPAN - _LENGTHS - np.array(WINDOWS)[..., 2].ravel()


@stage
def plan(setup: Record) -> None:
    apart = setup.step / LOW
    for j in range(LOW):
        middle = (j + 0.5) * apart - 0.5
        setup.spline_first[j] = int(middle - 2 * apart + MAX_STEP + 1) - MAX_STEP
        for n in range(setup.splines.shape[1]):
            distance = abs(setup.spline_first[j] + n - middle) / apart
            outer, inner = max(2 - distance, 0.0), max(1 - distance, 0.0)
            setup.splines[j, n] = (outer * outer * outer - 4 * inner * inner * inner) / 6
    length = 2 * stride(setup)
    for n in range(length):
        setup.low_window[n] = 0.5 - 0.5 * np.cos(2 * np.pi * (n + 0.5) / length)
    for b in range(16):
        whole = 1e-9
        for k in range(BINS):
            hz = (k + 1) * setup.rate / (16 * setup.step)
            rising = (hz - EDGES_HZ[b]) / (EDGES_HZ[b + 1] - EDGES_HZ[b])
            falling = (EDGES_HZ[b + 2] - hz) / (EDGES_HZ[b + 2] - EDGES_HZ[b + 1])
            setup.bands_to_bins[b, k] = max(min(rising, falling), 0.0)
            whole += setup.bands_to_bins[b, k]
        for k in range(BINS):
            setup.bins_to_bands[k, b] = setup.bands_to_bins[b, k] / whole


@kernel
def stride(setup: Record) -> int:
    """The frames from one correction to the next. Each lasts twice that."""
    return int(2 * setup.step if setup.latency == STUDIO else setup.step)


@stage
def listen(setup: Record, memory: Record) -> None:
    """Append the newest step to `memory.fine.low`."""
    lag = setup.step + (3 * setup.step + 15) // 16
    start = memory.position + HISTORY_STEPS * setup.step - lag
    for channel in range(setup.channels):
        low, history = memory.fine.low[channel], memory.history[channel]
        shift(low, LOW)
        for j in range(LOW):
            sums = splat(ZERO)
            for n in range(0, setup.step // 2 + 1, LANES):
                at = start + setup.spline_first[j] + n
                sums = sums + load(setup.splines[j], n) * load(history, at)
            low[LOW_SPAN - LOW + j] = total(sums) * float32(LOW / setup.step)
    _find_centre(setup.channels, memory.fine)


@kernel
def shift(samples: Floats, by: int) -> None:
    """Drop the oldest samples, and leave the newest `by` to be written."""
    for n in range(0, samples.size, LANES):
        store(samples, n, load(samples, n + by))


@kernel
def _find_centre(channels: int, fine: Record) -> None:
    """Follow the direction in which the low band is strongest, by a step of power iteration.

    Kick and bass lie there. A plain sum of the channels would lose them if one were upside down.
    """
    low, covariance, centre, loudest = fine.low, fine.covariance, fine.centre, 0
    for i in range(channels):
        for j in range(channels):
            product = TINY if i == j else _LEAST
            for n in range(LOW_SPAN - LOW, LOW_SPAN):
                product += low[i, n] * low[j, n]
            covariance[i, j] += _FOLLOW * (product - covariance[i, j])
        if covariance[i, i] > covariance[loudest, loudest]:
            loudest = i
    moved, scale = splat(ZERO), ONE / covariance[loudest, loudest]
    for j in range(channels):
        moved = moved + load(covariance[j], 0) * splat(centre[j] * scale)
    store(fine.scratch, 0, moved)
    power = ZERO
    for i in range(channels):
        power += fine.scratch[i] * fine.scratch[i]
    if power < float32(0.25):  # It points away from the sound, so start from the loudest channel.
        power = ZERO
        for i in range(channels):
            fine.scratch[i] = covariance[loudest, i] * scale
            power += fine.scratch[i] * fine.scratch[i]
    for i in range(channels):
        centre[i] = fine.scratch[i] / np.sqrt(power)


@stage
def transform(
    channels: int, samples: Floats, sight: int, which: int, spectra: Floats, row: int
) -> None:
    """Leave the spectrum of each channel's `samples`, through one window, in `spectra[:, row]`."""
    table = 3 * sight + which
    for channel in range(0, channels, 2):
        a = b = c = d = e = f = splat(ZERO)
        for n in range(_LENGTHS[table]):
            at, sample = (_FIRST_ROW[table] + n) * SPECTRUM, _FIRST_SAMPLE[table] + n
            left = splat(element(samples, channel * LOW_SPAN + sample))
            right = splat(element(samples, (channel + 1) * LOW_SPAN + sample))
            u, v, w = load(_TRANSFORMS, at), load(_TRANSFORMS, at + 16), load(_TRANSFORMS, at + 32)
            a, b, c = a + left * u, b + left * v, c + left * w
            d, e, f = d + right * u, e + right * v, f + right * w
        for offset, left, right in ((0, a, d), (16, b, e), (32, c, f)):
            store(spectra[channel, row], offset, left)
            store(spectra[channel + 1, row], offset, right)


@stage
def centre(channels: int, memory: Record, sight: Record, first: int, end: int) -> None:
    """Mix some of a sight's spectra down to the centre, at a level that no gain changes."""
    for n in range(first * SPECTRUM, end * SPECTRUM, LANES):
        sums = splat(ZERO)
        for channel in range(channels):
            gain = splat(memory.fine.centre[channel] * memory.scale)
            sums = sums + gain * load(sight.spectra[channel], n)
        store(sight.centred, n, sums)


@stage
def on_bins(setup: Record, bands: Floats, out: Floats) -> None:
    """Read a value for each band at the bins' frequencies."""
    fill(out, ZERO)
    add_product(bands, setup.bands_to_bins, out)


@stage
def weigh(memory: Record, outputs: Floats, column: int, sharpness: float32, whole: bool) -> None:
    """Turn a head's outputs into `memory.bin_weights`. `memory.on_bins[0]` leans on their gates.

    They make the `whole` of the drums, or else what the band mask leaves wrong.
    """
    gates, weights = memory.on_bins[0], memory.bin_weights
    for k in range(BINS):
        gates[k] += outputs[k, column + GATE]
    for k in range(gates.size):
        gates[k] = sigmoid(sharpness * gates[k])
    for k in range(BINS):
        for n in range(2 * SPECTRA):
            weight = min(max(outputs[k, column + n], -_WEIGHT_LIMIT), _WEIGHT_LIMIT)
            weights[n // 2, n % 2 * BINS + k] = gates[k] * weight
        if whole:
            weights[MIDDLE, k] += gates[k]


@stage
def segment(memory: Record, spectra: Floats, count: int, synthesis: Floats) -> None:
    """Weigh the first `count` spectra, and leave their sound in `memory.segment`."""
    weighted, weights = memory.weighted, memory.bin_weights
    fill(weighted, ZERO)
    for s in range(count):
        first = (s if s <= BRIEF else s - BRIEF - 1) * SPECTRUM
        for k in range(BINS):
            re, im = spectra[s, k], spectra[s, BINS + k]
            weighted[first + k] += weights[s, k] * re - weights[s, BINS + k] * im
            weighted[first + BINS + k] += weights[s, k] * im + weights[s, BINS + k] * re
    fill(memory.segment, ZERO)
    add_product(weighted, synthesis, memory.segment)


@stage
def overlap(setup: Record, memory: Record, gain: float32, out: Floats) -> None:
    """Move `out` on by a stride, and add `memory.segment` to it at the full rate."""
    half, wave = stride(setup), memory.wave
    margin = setup.step // 4
    fill(wave[: 2 * half + 2 * margin + LANES], ZERO)
    for j in range(2 * half * LOW // setup.step):
        first = margin + j // LOW * setup.step + setup.spline_first[j % LOW]
        sample, spline = splat(gain * memory.segment[j]), setup.splines[j % LOW]
        for n in range(0, setup.step // 2 + 1, LANES):
            store(wave, first + n, load(wave, first + n) + sample * load(spline, n))
    copy(out[half : 2 * half], out)
    fill(out[half : 2 * half], ZERO)
    wave = wave[margin:]
    for n in range(2 * half):
        out[n] += wave[n] * setup.low_window[n]
