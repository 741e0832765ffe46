"""Examples for the offline CNNs, and their loss: what is left of the `studio` engine's error."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn.functional import pad

from rtsep.dsp.core import Core
from rtsep.learn.lstm_loss import softened
from rtsep.learn.model import Weights, layers, offline_cnn
from rtsep.learn.model.synthesis import RATE, STEP
from rtsep.offline import cnn, correction, high_bands, low_band, stft
from rtsep.store.dictionaries import Dictionary

_FLOOR = 0.004
"""An error 24 dB under the mixture is as good as none, or solos would outweigh all else."""
_LOW_FRAMES, _HIGH_FRAMES = 32, 64
"""Of a crop: 1.5 s and 0.75 s."""
_TREBLE_HZ = 2000
_DRUMS, _REST, _ERROR = range(3)


class Example(NamedTuple):
    """One song, whose first axis is frames. Errors are scaled to its own, so all count alike."""

    low_features: Tensor
    candidates: Tensor
    """(frames, bins, 7, real and imaginary), of the first channel."""
    low_error: Tensor
    """(frames, bins, real and imaginary), likewise."""
    high_features: Tensor
    products: Tensor
    """(frames, bands, 3, 3): the drums, the rest and the error times each other. The error's power
    after any gains is a quadratic form in these, so no audio has to be made."""


def example(dictionary: Dictionary, drums: np.ndarray, rest: np.ndarray) -> Example:
    """The stems are (channels, frames)."""
    mixture = drums + rest
    core = Core(RATE, len(drums), "studio", dictionary, {})
    delay = core.latency_samples
    found = core.stems(np.pad(mixture, [(0, 0), (0, delay)]))[0, :, delay:]
    analysis = correction.analyse(mixture, found, RATE, STEP, slice(0, mixture.shape[1]))
    signals = np.stack([found[0], mixture[0] - found[0], found[0] - drums[0]])
    scale = (np.mean(signals[_ERROR] ** 2) + _FLOOR * np.mean(mixture[0] ** 2)) ** -0.5

    low_frames = stft.framed(
        correction.decimated(signals[_ERROR:], STEP)[0], low_band.SIZE, low_band.HOP
    )
    low_error = stft.spectra(low_frames)[:, : low_band.BINS]

    size = high_bands.SIZE_STEPS * STEP
    spectra = stft.spectra(stft.framed(signals, size, high_bands.HOP_STEPS * STEP))
    to_bands = high_bands.triangles(RATE, size).T
    products = np.array([[(a * b.conj()).real @ to_bands for a in spectra] for b in spectra])
    means = products.mean(axis=2)
    usual_errors = means[_ERROR, _ERROR] + _FLOOR * means[:_ERROR, :_ERROR].sum(axis=(0, 1))
    # The treble counts twice: in the whole error, and against its own, unless that is next to none.
    is_treble = high_bands.PEAKS_HZ[1:] > _TREBLE_HZ
    in_treble = is_treble / (usual_errors[is_treble].sum() + 1e-4 * size / scale**2)
    band_weights = scale**2 / size * 4 + in_treble

    def as_pairs(spectra: np.ndarray) -> Tensor:
        return torch.view_as_real(torch.from_numpy(spectra * np.float32(scale))).half()

    return Example(
        low_features=torch.from_numpy(analysis.low.features).bfloat16(),
        candidates=as_pairs(analysis.low.candidates[0]),
        low_error=as_pairs(low_error),
        high_features=torch.from_numpy(analysis.high_features).bfloat16(),
        products=torch.from_numpy((products * band_weights).transpose(2, 3, 0, 1)).float(),
    )


def losses(
    rng: Generator, weights: Weights, examples: Sequence[Example], clips: int
) -> dict[str, Tensor]:
    """Of each network, on so many random crops."""
    weights = {name: array.to(layers.precision()) for name, array in weights.items()}

    def crops(length: int, *fields: str) -> list[Tensor]:
        cut = []
        for index in rng.integers(len(examples), size=clips):
            arrays = [getattr(examples[index], field) for field in fields]
            start = int(rng.integers(len(arrays[0]) - length + 1))
            cut.append([array[start : start + length] for array in arrays])
        return [torch.stack(arrays) for arrays in zip(*cut, strict=True)]

    def outputs(which: int, features: Tensor) -> Tensor:
        return offline_cnn.run(weights, which, features.to(layers.precision())).float()

    features, candidates, error = crops(_LOW_FRAMES, "low_features", "candidates", "low_error")
    added = low_band.correction(candidates.movedim(-1, 0).float(), outputs(cnn.LOW, features))
    low = _as_audio(torch.view_as_complex((added.movedim(0, -1) + error).contiguous()))

    features, products = crops(_HIGH_FRAMES, "high_features", "products")
    gains = pad(high_bands.gains(outputs(cnn.HIGH, features)), (0, 1), value=1)
    high = (products * gains[..., None] * gains[..., None, :]).sum(dim=(2, 3, 4))
    return {
        "low band": softened(low.square().mean(dim=(1, 2))).mean(),
        "high bands": softened(high.mean(dim=1)).mean(),
    }


def _as_audio(spectra: Tensor) -> Tensor:
    """From (clips, frames, bins) to (clips, hops, samples), where four frames overlap.

    Overlapping frames cancel much of each other's error, so that is measured after this.
    """
    window = torch.from_numpy(stft.window(low_band.SIZE)) / 2
    quarters = (torch.fft.irfft(spectra, low_band.SIZE, norm="ortho") * window).chunk(4, dim=-1)
    frames = spectra.shape[1]
    parts = [quarter[:, 3 - index : frames - index] for index, quarter in enumerate(quarters)]
    return torch.stack(parts).sum(dim=0)
