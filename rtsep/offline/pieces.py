"""Splits a drum stem into the kit's pieces.

The last piece is whatever the others leave, so the four always add up to the stem.
"""

from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.constants import KEPT_SHARES, PIECES, SHARE_STEPS
from rtsep.dsp.core import Core
from rtsep.offline import piece_masks, stft
from rtsep.offline.piece_masks import REACH

_FRAMES = 512
"""So many are split at a time, which is 6 s."""
_AT_ONCE = 32


def spectra_of(drums: np.ndarray, hop: int) -> np.ndarray:
    """(channels, frames, bins). drums: (channels, samples), from a hop before the first centre."""
    return stft.spectra(sliding_window_view(drums, 2 * hop, axis=1)[:, ::hop])


def masked(spectra: np.ndarray, masks: np.ndarray, rate: float) -> np.ndarray:
    """(kick, snare and cymbals, channels, samples), from the first frame's centre to the last's.

    spectra: (channels, frames, bins). masks: (frames, 4 pieces, 48).
    """
    hop, parts = spectra.shape[-1] - 1, []
    for batch in stft.batches(len(masks) - 1, _AT_ONCE):
        frames = slice(batch.start, batch.stop + 1)
        gains = masks[frames, : PIECES - 1].swapaxes(0, 1) @ piece_masks.to_bins(rate, 2 * hop)
        audio = stft.overlap_add(spectra[:, frames] * gains[:, None], 2 * hop, hop)
        parts.append(audio[..., hop : -2 * hop])
    return np.concatenate(parts, axis=2)


class StemsAndShares:
    """A stream to the stems, aligned with the input, and the shares of each frame that is whole."""

    def __init__(self, core: Core) -> None:
        self._core, self.hop = core, SHARE_STEPS * core.step
        core.keep_shares()
        self._given = -core.latency_samples

    def __call__(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From (channels, samples) to (2 stems, channels, samples) and (frames, 4 pieces, 48)."""
        most, stems, shares = KEPT_SHARES // 2 * self.hop, [], []
        for part in np.split(block, range(most, block.shape[1], most), axis=1):
            start, self._given = self._given, self._given + part.shape[1]
            stems.append(self._core.stems(part)[..., max(-start, 0) :])
            shares.append(self._core.shares(*(max(n, 0) // self.hop for n in (start, self._given))))
        return np.concatenate(stems, axis=2), np.concatenate(shares)


class Splitter:
    """A stream from (channels, samples) to the four pieces and the rest, aligned with the input."""

    def __init__(self, core: Core, weights: Mapping[str, np.ndarray]) -> None:
        self._source, self._weights, self._rate = StemsAndShares(core), weights, core.sample_rate
        self._hop = self._source.hop
        # These start `REACH` frames before the next that is due, and the stems a hop before that.
        self._shares = [np.zeros((REACH, PIECES, BANDS), np.float32)]
        self._stems = [np.zeros((2, core.channels, (REACH + 1) * self._hop), np.float32)]

    def __call__(self, block: np.ndarray) -> np.ndarray:
        new_stems, new_shares = self._source(block)
        self._stems.append(new_stems)
        self._shares.append(new_shares)
        out, needed = [np.zeros((PIECES + 1, len(block), 0), np.float32)], _FRAMES + 2 * REACH
        if sum(map(len, self._shares)) >= needed:
            stems, shares = np.concatenate(self._stems, axis=2), np.concatenate(self._shares)
            while len(shares) >= needed:
                due = stems[..., : (needed + 1) * self._hop], shares[:needed]
                out.append(self._split(*due))
                stems, shares = stems[..., _FRAMES * self._hop :], shares[_FRAMES:]
            self._stems, self._shares = [stems], [shares]
        return np.concatenate(out, axis=2)

    def _split(self, stems: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Both have their context, and the result does not."""
        spectra = spectra_of(stems[0], self._hop)
        powers = piece_masks.band_powers(spectra, self._rate)
        masks = piece_masks.corrected(self._weights, powers, piece_masks.first_guess(shares))
        due = slice(REACH, REACH + _FRAMES + 1)
        three = masked(spectra[:, due], masks[due], self._rate)
        drums, rest = stems[..., (REACH + 1) * self._hop :][..., : three.shape[2]]
        return np.stack([*three, drums - three.sum(axis=0), rest])
