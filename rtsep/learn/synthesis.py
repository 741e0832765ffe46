"""The engine's ways from masks and bins to sound, in PyTorch, from the tables that it lays out."""

from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from rtsep.dsp.core import Core
from rtsep.dsp.layout import BANDS, LATENCIES, LIVE, LOW, LOW_BANDS, STUDIO

RATE, STEP = 44100, 128
LEAD = 24 * STEP
"""How much audio before an excerpt's first step its frames reach back to."""


class Tables(NamedTuple):
    hop: int
    lag: int
    start: int
    window: Tensor
    fade: Tensor
    spread: Tensor
    """From bands to the bins of the masked frame."""
    interpolation: Tensor
    """From a segment of the low band to its windowed sound."""
    spline: Tensor
    bins_to_bands: Tensor


@cache
def tables(latency: int) -> Tables:
    setup = Core(RATE, 1, LATENCIES[latency], None, {}).state["setup"]
    frame, hop = setup["masked"], int(setup["hop"])
    spread = np.zeros((BANDS, frame["size"]), np.float32)
    for b, weights in enumerate(np.split(frame["weights"], frame["offset"][1:])[:BANDS]):
        spread[b, frame["first"][b] :][: weights.size] = weights
    length, apart = STEP * (4 if latency == STUDIO else 2), STEP // LOW
    spline = setup["splines"][0, : 4 * apart]
    splines = np.zeros((length // apart, length + 3 * apart), np.float32)
    for j, row in enumerate(splines):
        row[j * apart :][: spline.size] = spline
    arrays = (
        frame["window"][: frame["length"]],
        setup["synthesis"][: 2 * hop] * np.float32(frame["size"]),
        spread[:, : frame["bins"]],
        splines[:, -setup["spline_first"][0] :][:, :length] * setup["low_window"][:length],
        spline / apart,
        setup["bins_to_bands"][:, :LOW_BANDS],
    )
    lag, start = int(setup["lag"]), int(setup["synthesis_start"])
    return Tables(hop, lag, start, *map(torch.tensor, arrays))


def overlap(segments: Tensor) -> Tensor:
    """Join (clips, segments, samples) that overlap by half. The first and last halves are lost."""
    rising, falling = segments.chunk(2, dim=-1)
    return (rising[:, 1:] + falling[:, :-1]).flatten(1)


def masked(audio: Tensor, masks: Tensor, latency: int) -> tuple[Tensor, int]:
    """`audio` starts `LEAD` before the first step, and `masks` are (clips, looks, bands).

    Returns the masked audio, and where in `audio` it starts.
    """
    own = tables(latency)
    stride, size = max(own.hop, STEP), len(own.window)
    gains = masks.repeat_interleave(stride // own.hop, dim=1) @ own.spread
    first = LEAD + stride - own.lag - size
    frames = pad(audio, (0, STEP))[:, first:].unfold(1, size, own.hop)[:, : gains.shape[1]]
    filtered = _Filter.apply(torch.fft.rfft(frames * own.window), gains, own.start, 2 * own.hop)
    start = first + own.start + own.hop
    return overlap(filtered * own.fade)[:, stride - own.hop :], start + stride - own.hop


class _Filter(torch.autograd.Function):
    """Some samples of each filtered frame. By hand, the gradient needs no complex copies."""

    @staticmethod
    def forward(ctx, spectra: Tensor, gains: Tensor, start: int, count: int) -> Tensor:  # type: ignore[no-untyped-def]
        ctx.spectra, ctx.start = spectra, start
        return torch.fft.irfft(spectra * gains)[..., start : start + count]

    @staticmethod
    def backward(ctx, gradient: Tensor) -> tuple[None, Tensor, None, None]:  # type: ignore[no-untyped-def]
        size = 2 * (ctx.spectra.shape[-1] - 1)
        padded = pad(gradient * (2 / size), (ctx.start, size - ctx.start - gradient.shape[-1]))
        both = torch.view_as_real(torch.fft.rfft(padded)).mul_(torch.view_as_real(ctx.spectra))
        by_bin = both[..., 0] + both[..., 1]
        by_bin[..., [0, -1]] /= 2
        return None, by_bin, None, None


def decimate(audio: Tensor) -> Tensor:
    """The low band, as `dsp.lowband.listen` makes it."""
    spline = tables(LIVE).spline
    return pad(audio, (3 * STEP // LOW, 0)).unfold(-1, len(spline), STEP // LOW) @ spline


def band_powers(audio: Tensor, latency: int, every: int) -> Tensor:
    """The power in each band of the masked frame, after `every` so many frames."""
    own = tables(latency)
    frames = pad(audio, (len(own.window) - every, 0)).unfold(-1, len(own.window), every)
    spectra = torch.view_as_real(torch.fft.rfft(frames * own.window)).square_()
    return spectra.flatten(-2) @ own.spread.repeat_interleave(2, dim=1).T
