"""Examples for the CNN of the kit's pieces, and its loss: each one's error against itself."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from rtsep.dsp.constants import PIECES
from rtsep.dsp.core import Core
from rtsep.learn.lstm_loss import softened
from rtsep.learn.model import Weights
from rtsep.learn.offline_loss import crops, outputs
from rtsep.offline import cnn, piece_masks, pieces, stft
from rtsep.offline.piece_masks import PAIR

_FLOOR = 0.02
"""Against the whole kit. A piece that is far quieter than this counts for little."""
_CROP_PAIRS = 64


class Example(NamedTuple):
    """One mixture. The first axis is pairs of frames, and all but the features go on as (2 frames,
    4 pieces, 48). A piece's error under a mask m is `m² drums - 2m product + piece`."""

    features: Tensor
    guess: Tensor
    drums: Tensor
    product: Tensor
    piece: Tensor


def example(core: Core, true_pieces: np.ndarray, rest: np.ndarray) -> Example:
    """core: a new one, in mono. true_pieces: (4, samples). rest: (samples,)."""
    stream, rate = pieces.StemsAndShares(core), core.sample_rate
    stems, shares = stream(np.pad(true_pieces.sum(axis=0) + rest, (0, core.latency_samples))[None])
    frames = len(shares) // PAIR * PAIR
    audio = np.pad(np.vstack([stems[0], true_pieces]), [(0, 0), (stream.hop, 0)])
    found, true = np.split(pieces.spectra_of(audio, stream.hop)[:, :frames], [1])
    guess = piece_masks.first_guess(shares[:frames])

    to_bands = piece_masks.to_bins(rate, 2 * stream.hop).T
    terms = [
        x @ to_bands for x in (stft.power(found), (found * true.conj()).real, stft.power(true))
    ]
    energies = terms[-1].sum(axis=2).mean(axis=1)[:, None, None]
    scaled = [(term / (energies + _FLOOR * energies.sum())).swapaxes(0, 1) for term in terms]
    features = piece_masks.describe(piece_masks.band_powers(found, rate), guess)
    arrays = [features, *(a.reshape(-1, PAIR, *a.shape[1:]) for a in (guess, *scaled))]
    return Example(*(torch.from_numpy(array).bfloat16().contiguous() for array in arrays))


def loss(rng: Generator, weights: Weights, examples: Sequence[Example], clips: int) -> Tensor:
    """On so many random crops."""
    batch = Example(*(array.float() for array in crops(rng, examples, clips, _CROP_PAIRS)))
    residuals = outputs(weights, cnn.KIT, batch.features).mT.unflatten(2, (PAIR, PIECES))
    masks = (batch.guess.log() + residuals).softmax(dim=3)
    errors = masks * (masks * batch.drums - 2 * batch.product) + batch.piece
    return softened(errors.sum(dim=4).mean(dim=(1, 2)).clamp(min=0)).mean()
