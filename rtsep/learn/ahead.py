"""Fits the gates that look both ways, on what the fitted `studio` engine leaves wrong."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from rtsep.dsp.core import Core
from rtsep.learn import net
from rtsep.learn.synthesis import RATE, STEP
from rtsep.lookahead import bands, bins, frames, gate, stretch
from rtsep.store.dictionaries import Dictionary

_FLOOR = 0.004


class Study(NamedTuple):
    """One song. Errors are scaled to the song's own, so that every song counts alike."""

    low_cues: Tensor
    spectra: Tensor
    low_error: Tensor
    """The last two are of the first channel, as real and imaginary parts."""
    high_cues: Tensor
    products: Tensor
    """For each band, the drums, the rest and the error times each other, as (..., 3, 3)."""


def study(dictionary: Dictionary, drums: np.ndarray, rest: np.ndarray) -> Study:
    """The stems are (channels, frames)."""
    core, mixture = Core(RATE, len(drums), "studio", dictionary, {}), drums + rest
    delay = core.latency_samples
    found = core.stems(np.pad(mixture, [(0, 0), (0, delay)]))[0, :, delay:]
    evidence = stretch.gather(mixture, found, RATE, STEP, slice(0, mixture.shape[1]))
    stems = np.stack([found[0], mixture[0] - found[0], found[0] - drums[0]])

    low = stretch.low_band(stems[2:], STEP)[0]
    low_error = frames.spectra(frames.framed(low, bins.SIZE, bins.HOP))[:, : bins.BINS]
    scale = (np.mean(stems[2] ** 2) + _FLOOR * np.mean(mixture[0] ** 2)) ** -0.5

    size = bands.SIZE_STEPS * STEP
    high = frames.spectra(frames.framed(stems, size, bands.HOP_STEPS * STEP))
    pooled = bands.spread(RATE, size).T
    products = np.array([[(a * b.conj()).real @ pooled for a in high] for b in high])
    whole = products.mean(axis=2)
    usual = whole[2, 2] + _FLOOR * whole[:2, :2].sum(axis=(0, 1))
    # The treble counts twice: in the whole error, and in its own.
    treble = bands.PEAKS_HZ[1:] > 2000
    weight = scale**2 / size * 4 + treble / (usual[treble].sum() + 1e-4 * size / scale**2)
    return Study(
        torch.from_numpy(evidence.low.cues).bfloat16(),
        torch.view_as_real(torch.from_numpy(evidence.low.spectra[0] * np.float32(scale))).half(),
        torch.view_as_real(torch.from_numpy(low_error * np.float32(scale))).half(),
        torch.from_numpy(evidence.high_cues).bfloat16(),
        torch.from_numpy((products * weight).transpose(2, 3, 0, 1)).float(),
    )


def _sides(reach: int) -> list[tuple[Any, Any]]:
    """For each place itself and its four neighbours: the places that have one, and those ones."""
    lower, upper, every = slice(-reach), slice(reach, None), slice(None)
    pairs = [(every, every), (upper, every), (lower, every), (every, upper), (every, lower)]
    index = [(..., frames, bins, every) for frames, bins in pairs]
    return [(index[at], index[to]) for at, to in enumerate((0, 2, 1, 4, 3))]


class _Neighbours(torch.autograd.Function):
    """Each place beside its four neighbours. By hand, the gradient is five sums and no copy."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, reach: int) -> Any:
        ctx.reach = reach
        joined = x.new_zeros((*x.shape[:-1], 5, x.shape[-1]))
        for part, (here, there) in zip(joined.unbind(-2), _sides(reach), strict=True):
            part[here] = x[there]
        return joined.flatten(-2)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        own, *parts = gradient.chunk(5, dim=-1)
        whole = own.contiguous()
        for part, (here, there) in zip(parts, _sides(ctx.reach)[1:], strict=True):
            whole[there] += part[here]
        return whole, None


def layer(x: Tensor, reach: int, near: Tensor, whole: Tensor, bias: Tensor) -> Any:
    """`gate.in_cache`, with a gradient."""
    biases = x.mean(-2, keepdim=True) @ whole + bias
    return x + (_Neighbours.apply(x, reach) @ near).add_(biases).relu_()


def losses(
    rng: Generator, weights: dict[str, Tensor], studies: Sequence[Study], clips: int
) -> dict[str, Tensor]:
    """On random excerpts of 1.5 s for the bins, and of 0.75 s for the bands."""
    own = {name: array.to(net.precision()) for name, array in weights.items()}

    def excerpts(part: slice, length: int) -> list[Tensor]:
        cut = []
        for index in rng.integers(len(studies), size=clips):
            arrays = studies[index][part]
            start = int(rng.integers(len(arrays[0]) - length + 1))
            cut.append([array[start : start + length] for array in arrays])
        return [torch.stack(arrays) for arrays in zip(*cut, strict=True)]

    def outputs(which: int, cues: Tensor) -> Any:
        return gate.run(own, which, cues.to(net.precision()), layer).float()

    cues, spectra, error = excerpts(slice(3), 32)
    parts = bins.correction(spectra.movedim(-1, 0).float(), outputs(gate.LOW, cues))
    left = torch.view_as_complex((parts.movedim(0, -1) + error).contiguous())
    # Overlapping frames cancel much of each other's error, so it is measured as sound.
    window = torch.from_numpy(frames.window(bins.SIZE)) / 2
    quarters = (torch.fft.irfft(left, bins.SIZE, norm="ortho") * window).chunk(4, dim=-1)
    low = sum(quarter[:, 3 - n : quarter.shape[1] - n] for n, quarter in enumerate(quarters))

    cues, products = excerpts(slice(3, None), 64)
    gains = torch.nn.functional.pad(bands.gains(outputs(gate.HIGH, cues)), (0, 1), value=1)
    high = (products * gains[..., None] * gains[..., None, :]).sum(dim=(2, 3, 4)).mean(dim=1)
    errors = {"bins": torch.as_tensor(low).square().mean(dim=(1, 2)), "bands": high}
    return {name: 3 * torch.log1p(error / 3).mean() for name, error in errors.items()}


def untrained(rng: Generator) -> dict[str, np.ndarray]:
    """Gates that correct nothing."""
    weights = {name: np.zeros(shape) for name, shape in gate.SHAPES.items()}
    for name, size in (("cue", 0.15), ("near", 0.04), ("frame", 0.04)):
        name = f"ahead_{name}_weights"
        weights[name] = rng.normal(0, size, gate.SHAPES[name])
    return {name: array.astype(np.float32) for name, array in weights.items()}
