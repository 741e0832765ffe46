"""The twin of `filtering` and `low_correction` in `rtsep.dsp.synthesis`, from their own tables."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from rtsep.dsp.analysis import input_buffer
from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.analysis.lowband import PER_STEP
from rtsep.dsp.base.records import View
from rtsep.dsp.constants import LATENCIES, LIVE
from rtsep.dsp.core import Core
from rtsep.dsp.model.features.high import LOW_BANDS

RATE, STEP = 44100, 128
"""All training is at this rate."""
LEAD = input_buffer.STEPS * STEP
"""How much audio before a crop's first step its frames reach back to."""
_SPACING = STEP // PER_STEP
"""Of the low band's samples, in frames."""


class Tables(NamedTuple):
    hop: int
    lag: int
    start: int
    """Of the synthesis window, in the frame."""
    analysis_window: Tensor
    synthesis_window: Tensor
    to_bins: Tensor
    """(48, bins of the masked frame)."""
    upsampling: Tensor
    """(samples, frames): from a grain of the low band to its windowed sound."""
    spline: Tensor
    to_bands: Tensor
    """(24 low bins, 12 bands)."""


@cache
def tables(latency: int) -> Tables:
    state = View(Core(RATE, 1, LATENCIES[latency], None, {}).state)
    plans, hop = state.plans, int(state.setup.hop)
    frame, filterbank = plans.filtering.frame, plans.filtering.frame.filterbank

    to_bins = np.zeros((BANDS, frame.size), np.float32)
    for band, weights in enumerate(np.split(filterbank.weights, filterbank.offset[1:])[:BANDS]):
        to_bins[band, filterbank.first_bin[band] :][: weights.size] = weights

    # At this rate every sample of the low band has the same spline, four spacings long.
    length = 2 * int(plans.low_correction.stride)
    spline = plans.lowband.splines[0, : 4 * _SPACING]
    splines = np.zeros((length // _SPACING, length + 3 * _SPACING), np.float32)
    for sample, row in enumerate(splines):
        row[sample * _SPACING :][: spline.size] = spline
    splines = splines[:, -plans.lowband.first_frame[0] :][:, :length]

    return Tables(
        hop=hop,
        lag=int(state.setup.lag),
        start=int(plans.filtering.start),
        analysis_window=torch.tensor(frame.window[: frame.length]),
        synthesis_window=torch.tensor(plans.filtering.window[: 2 * hop] * np.float32(frame.size)),
        to_bins=torch.tensor(to_bins[:, : filterbank.bins]),
        upsampling=torch.tensor(splines * plans.low_correction.window[:length]),
        spline=torch.tensor(spline / _SPACING),
        to_bands=torch.tensor(plans.bin_map.to_bands[:, :LOW_BANDS]),
    )


def overlap_add(pieces: Tensor) -> Tensor:
    """Join (clips, pieces, samples) that overlap by half. The first and last halves are lost."""
    rising, falling = pieces.chunk(2, dim=-1)
    return (rising[:, 1:] + falling[:, :-1]).flatten(1)


def filtered(audio: Tensor, masks: Tensor, latency: int) -> tuple[Tensor, int]:
    """The masked audio, and where in `audio` it starts.

    audio: (clips, frames), from `LEAD` before the first step. masks: (clips, steps, 48), with every
    second step for `studio`.
    """
    own = tables(latency)
    stride = max(own.hop, STEP)
    size = len(own.analysis_window)
    gains = masks.repeat_interleave(stride // own.hop, dim=1) @ own.to_bins
    first = LEAD + stride - own.lag - size
    frames = pad(audio, (0, STEP))[:, first:].unfold(1, size, own.hop)[:, : gains.shape[1]]
    spectra = torch.fft.rfft(frames * own.analysis_window)
    pieces = _Filter.apply(spectra, gains, own.start, 2 * own.hop) * own.synthesis_window
    # `monitor` drops its first hop, so that every latency starts on a whole step's grain.
    return overlap_add(pieces)[:, stride - own.hop :], first + own.start + stride


def filtered_from_start(audio: Tensor, masks: Tensor, latency: int) -> Tensor:
    """The same for audio that starts at the first step. It is in time, and shorter by the delay."""
    found, start = filtered(pad(audio, (LEAD, 0)), masks, latency)
    return pad(found, (start - LEAD, 0))


class _Filter(torch.autograd.Function):
    """Some samples of each filtered frame. By hand, the gradient needs no complex copies."""

    @staticmethod
    def forward(context: Any, spectra: Tensor, gains: Tensor, start: int, count: int) -> Any:
        context.spectra = spectra
        context.start = start
        return torch.fft.irfft(spectra * gains)[..., start : start + count]

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[None, Tensor, None, None]:
        spectra, start = context.spectra, context.start
        size = 2 * (spectra.shape[-1] - 1)
        padded = pad(gradient * (2 / size), (start, size - start - gradient.shape[-1]))
        products = torch.view_as_real(torch.fft.rfft(padded)).mul_(torch.view_as_real(spectra))
        by_bin = products[..., 0] + products[..., 1]
        by_bin[..., [0, -1]] /= 2  # These two have no mirror image.
        return None, by_bin, None, None


def decimate(audio: Tensor) -> Tensor:
    """The low band, as `rtsep.dsp.analysis.lowband` makes it."""
    spline = tables(LIVE).spline
    return pad(audio, (3 * _SPACING, 0)).unfold(-1, len(spline), _SPACING) @ spline


def band_powers(audio: Tensor, latency: int, every: int) -> Tensor:
    """(..., frames / every, 48): the power in each band of the masked frame."""
    own = tables(latency)
    size = len(own.analysis_window)
    frames = pad(audio, (size - every, 0)).unfold(-1, size, every)
    squares = torch.view_as_real(torch.fft.rfft(frames * own.analysis_window)).square_()
    return squares.flatten(-2) @ own.to_bins.repeat_interleave(2, dim=1).T
