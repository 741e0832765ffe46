"""Finds the hits of a drum stem."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

CONTEXT_S = 0.08
"""A hit is judged by so much audio on either side of it."""

_BLOCK_S = 0.001
_BEFORE_BLOCKS, _AFTER_BLOCKS = 20, 8
"""A rise is the peak of the next 8 ms, over that of the 20 ms before: a cycle of a low kick."""
_APART_BLOCKS = 25
"""Strokes that are closer than this are one hit, and stay together."""
_LEAST_RISE = 1.8
_LEAST_PEAK = 1e-4


def find(drums: np.ndarray, rate: int) -> np.ndarray:
    """The frames of (channels, frames) at which hits strike. A kick may stir 10 ms sooner."""
    block = round(_BLOCK_S * rate)
    count = drums.shape[1] // block
    if count < _BEFORE_BLOCKS:
        return np.zeros(0, int)
    # A kick rises in the waveform. Under its tail, a hi-hat rises only in the waveform's slope.
    slope = np.diff(drums, prepend=drums[:, :1])
    rises = np.zeros(count)
    for signal in (drums, slope):
        peaks = np.abs(signal[:, : count * block]).max(axis=0).reshape(count, block).max(axis=1)
        before = _windows(peaks, _BEFORE_BLOCKS, -1).max(axis=1)
        after = _windows(peaks, 0, _AFTER_BLOCKS - 1).max(axis=1)
        # Without this floor, the faint pre-echo of a loud hit would be the steeper rise.
        floor = 0.08 * _windows(peaks, 0, _APART_BLOCKS).max(axis=1) + _LEAST_PEAK
        rises = np.maximum(rises, after / (before + floor))
    earlier = _windows(rises, _APART_BLOCKS, -1).max(axis=1)
    later = _windows(rises, -1, _APART_BLOCKS).max(axis=1)
    is_hit = (rises > _LEAST_RISE) & (rises >= earlier) & (rises > later)
    # A rise is seen a little early. The stick strikes where the slope first nears its peak.
    starts = np.flatnonzero(is_hit)
    slopes = _windows(peaks, 0, 2 * _AFTER_BLOCKS)[starts]
    return (starts + np.argmax(slopes >= 0.6 * slopes.max(axis=1, keepdims=True), axis=1)) * block


def _windows(values: np.ndarray, back: int, ahead: int) -> np.ndarray:
    """Row n is `values[n - back : n + ahead + 1]`, with zeros past either end."""
    padded = np.pad(values, (max(back, 0), max(ahead, 0)))[max(-back, 0) :]
    return sliding_window_view(padded, back + ahead + 1)[: values.size]
