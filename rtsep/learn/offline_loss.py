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
from rtsep.offline import blending, cnn, correction, high_bands, low_band, mid_band, stft
from rtsep.offline.context import Contexts, decimated
from rtsep.store.dictionaries import Dictionary

_FLOOR = 0.004
"""An error 24 dB under the mixture is as good as none, or solos would outweigh all else."""
_LOW_FRAMES, _HIGH_FRAMES, _MID_FRAMES = 32, 64, 40
"""Of a crop: 1.5 s, 0.75 s and 0.9 s."""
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


class MidExample(NamedTuple):
    """Like the low band's part of an `Example`, of what the other two networks have left."""

    features: Tensor
    candidates: Tensor
    error: Tensor


def example(dictionary: Dictionary, drums: np.ndarray, rest: np.ndarray) -> Example:
    """The stems are (channels, frames)."""
    surveyed = _surveyed(dictionary, drums + rest)
    (mixture, found), (low, high_features) = surveyed.near, correction.analyse(surveyed)
    signals = np.stack([found[0], mixture[0] - found[0], found[0] - drums[0]])
    scale = (np.mean(signals[_ERROR] ** 2) + _FLOOR * np.mean(mixture[0] ** 2)) ** -0.5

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

    return Example(
        low_features=torch.from_numpy(low.features).bfloat16(),
        candidates=_as_pairs(low.candidates[0], scale),
        low_error=_as_pairs(_spectra(low_band.BAND, signals[_ERROR]), scale),
        high_features=torch.from_numpy(high_features).bfloat16(),
        products=torch.from_numpy((products * band_weights).transpose(2, 3, 0, 1)).float(),
    )


def mid_example(dictionary: Dictionary, drums: np.ndarray, rest: np.ndarray) -> MidExample:
    band, surveyed = mid_band.BAND, _surveyed(dictionary, drums + rest)
    so_far = correction.of_low_and_high(dictionary.weights, surveyed)
    _, analysis = correction.analyse_mid(surveyed, decimated(so_far, STEP, band))
    mixture, found = surveyed.near[:, 0]
    error, whole = (_spectra(band, audio) for audio in (found + so_far[0] - drums[0], mixture))
    scale = (np.mean(stft.power(error)) + _FLOOR / 4 * np.mean(stft.power(whole)) + 1e-12) ** -0.5
    features = torch.from_numpy(analysis.features).bfloat16().contiguous()
    return MidExample(features, _as_pairs(analysis.candidates[0], scale), _as_pairs(error, scale))


def losses(
    rng: Generator, weights: Weights, examples: Sequence[Example], clips: int
) -> dict[str, Tensor]:
    """Of each network, on so many random crops."""
    low = crops(rng, [example[:3] for example in examples], clips, _LOW_FRAMES)
    features, products = crops(rng, [example[3:] for example in examples], clips, _HIGH_FRAMES)
    gains = pad(high_bands.gains(outputs(weights, cnn.HIGH, features)), (0, 1), value=1)
    high = (products * gains[..., None] * gains[..., None, :]).sum(dim=(2, 3, 4))
    return {
        "low band": _blend_loss(weights, cnn.LOW, low_band.BAND, *low),
        "high bands": softened(high.mean(dim=1)).mean(),
    }


def mid_losses(
    rng: Generator, weights: Weights, examples: Sequence[MidExample], clips: int
) -> dict[str, Tensor]:
    cut = crops(rng, examples, clips, _MID_FRAMES)
    return {"mid band": _blend_loss(weights, cnn.MID, mid_band.BAND, *cut)}


def _surveyed(dictionary: Dictionary, mixture: np.ndarray) -> correction.Survey:
    core = Core(RATE, len(mixture), "studio", dictionary, {})
    delay = core.latency_samples
    found = core.stems(np.pad(mixture, [(0, 0), (0, delay)]))[0, :, delay:]
    tracks, length = np.stack([mixture, found]), mixture.shape[1]
    contexts = Contexts(lambda first, end: tracks[..., first:end], RATE, STEP)
    return correction.survey(contexts, 0, length, slice(0, length))


def _spectra(band: blending.Band, audio: np.ndarray) -> np.ndarray:
    """(frames, bins) of mono audio at the song's own rate."""
    return stft.spectra(stft.framed(decimated(audio, STEP, band), band.size, band.hop))[
        :, band.bins
    ]


def _as_pairs(spectra: np.ndarray, scale: float) -> Tensor:
    return torch.view_as_real(torch.from_numpy(spectra * np.float32(scale))).half().contiguous()


def crops(
    rng: Generator, examples: Sequence[Sequence[Tensor]], clips: int, frames: int
) -> list[Tensor]:
    cut = []
    for index in rng.integers(len(examples), size=clips):
        start = int(rng.integers(len(examples[index][0]) - frames + 1))
        cut.append([array[start : start + frames] for array in examples[index]])
    return [torch.stack(arrays) for arrays in zip(*cut, strict=True)]


def outputs(weights: Weights, which: tuple[str, int], features: Tensor) -> Tensor:
    weights = {name: array.to(layers.precision()) for name, array in weights.items()}
    return offline_cnn.run(weights, which, features.to(layers.precision())).float()


def _blend_loss(
    weights: Weights,
    which: tuple[str, int],
    band: blending.Band,
    features: Tensor,
    candidates: Tensor,
    error: Tensor,
) -> Tensor:
    added = blending.correction(
        candidates.movedim(-1, 0).float(), outputs(weights, which, features)
    )
    left = _as_audio(band, torch.view_as_complex((added.movedim(0, -1) + error).contiguous()))
    return softened(left.square().mean(dim=(1, 2))).mean()


def _as_audio(band: blending.Band, spectra: Tensor) -> Tensor:
    """From (clips, frames, bins) to (clips, hops, samples), where the frames overlap fully.

    Overlapping frames cancel much of each other's error, so that is measured after this.
    """
    overlaps, frames = band.size // band.hop, spectra.shape[1]
    window = torch.from_numpy(stft.window(band.size)) * (2 / overlaps)
    audio = torch.fft.irfft(pad(spectra, (band.bins.start, 0)), band.size, norm="ortho") * window
    parts = [
        part[:, overlaps - 1 - index : frames - index]
        for index, part in enumerate(audio.chunk(overlaps, dim=-1))
    ]
    return torch.stack(parts).sum(dim=0)
