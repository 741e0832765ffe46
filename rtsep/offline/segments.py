"""The correction of a segment, as it joins its neighbours and is shaped by the knobs."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtsep.dsp.constants import DRUMS, MIX, SHARE_STEPS
from rtsep.dsp.knobs import BYPASS, Role, named
from rtsep.dsp.synthesis import faders
from rtsep.offline import depth, guard, piece_masks, pieces, studio_pass
from rtsep.offline.correction import Correction
from rtsep.offline.studio_pass import StudioPass


class Shaping(NamedTuple):
    """What the knobs ask of a correction."""

    amount: float
    depth: float
    """The rest of that knob is the streaming engine's to apply."""
    kick: float
    snare: float
    cymbals: float

    @classmethod
    def of(cls, knobs: Mapping[str, float]) -> "Shaping":
        amount = knobs["refine"] * knobs["recall"]
        gains = [faders.piece_gain(knobs[name], knobs[BYPASS]) for name in named(Role.PIECE)]
        return cls(amount, amount * knobs["depth"], *gains)

    @property
    def piece_changes(self) -> np.ndarray:
        return np.array([self.kick, self.snare, self.cymbals], np.float32) - 1


class Segment:
    """It fades in and out where it overlaps its neighbours, and needs neither."""

    def __init__(
        self, studio: StudioPass, number: int, correction: Correction, earlier: "Segment | None"
    ) -> None:
        """studio: the pass that it was made from, which must keep this segment's tracks."""
        self.trust: float = correction.trust
        self._studio = studio
        self._step = step = studio.core.step
        self.start = number * studio_pass.SEGMENT * step
        trusted_before = earlier.trust if earlier else None
        self._audio = guard.applied(correction.audio, self.trust, trusted_before, step)
        self.end = self.start + self._audio.shape[1]

    def add_to(self, out: np.ndarray, start: int, end: int, shaping: Shaping) -> None:
        """out: (2, channels, frames): what goes to the drums, and what kit knobs add to it."""
        if not shaping.piece_changes.any():
            out[0] += self._moved(start, end, shaping) * self._fades(start, end)
            return
        hop = SHARE_STEPS * self._step
        first, last = start // hop, -(-end // hop)  # The frames of the STFT around it.
        moved = self._moved((first - 1) * hop, (last + 1) * hop, shaping)
        masks = piece_masks.first_guess(self._studio.shares(first, last + 1))
        three = pieces.masked(pieces.spectra_of(moved, hop), masks, self._studio.core.sample_rate)
        both = np.stack([moved[:, hop:-hop], np.tensordot(shaping.piece_changes, three, 1)])
        out += both[..., start - first * hop : end - first * hop] * self._fades(start, end)

    def _moved(self, start: int, end: int, shaping: Shaping) -> np.ndarray:
        if not shaping.depth:
            return self._correction(start, end) * np.float32(shaping.amount)
        hop, margin = depth.HOP_STEPS * self._step, depth.FRAME_STEPS * self._step
        first, last = start // hop * hop - margin, -(-end // hop) * hop + margin
        moved = self._correction(first, last) * np.float32(shaping.amount)
        tracks = self._studio.read(first, last)
        moved += depth.taken(tracks[MIX], tracks[DRUMS] + moved, shaping.depth, self._step)
        return moved[:, start - first : end - first]

    def _correction(self, start: int, end: int) -> np.ndarray:
        out = np.zeros((len(self._audio), end - start), np.float32)
        part = self._audio[:, max(start - self.start, 0) : max(end - self.start, 0)]
        out[:, max(self.start - start, 0) :][:, : part.shape[1]] = part
        return out

    def _fades(self, start: int, end: int) -> np.ndarray:
        fade = studio_pass.CROSSFADE * self._step
        if (not self.start or start >= self.start + fade) and end <= self.end - fade:
            return np.ones(1, np.float32)
        frames = np.arange(start, end)
        rising = (frames - self.start) / fade if self.start else 1
        return np.minimum(rising, (self.end - frames) / fade).clip(0, 1).astype(np.float32)


def numbers(start: int, end: int, step: int) -> range:
    """Of the segments that these frames lie in."""
    length, overlap = studio_pass.SEGMENT * step, studio_pass.CROSSFADE * step
    return range(max(start - overlap, 0) // length, (end - 1) // length + 1)
