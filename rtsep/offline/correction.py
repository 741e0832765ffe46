"""Works out what to add to the drums of one segment of a song, from all that lies around it.

Audio is (channels, samples), and a whole number of `GRID_STEPS` long. The work is in two parts:
`survey` looks at all the context, and `correction` needs only what that kept.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import soxr

from rtsep.offline import blending, cnn, guard, high_bands, low_band, mid_band
from rtsep.offline.blending import Band
from rtsep.offline.context import Contexts, decimated
from rtsep.offline.repeats import Repeats
from rtsep.offline.similarity import Matches

GRID_STEPS = low_band.BAND.hop // low_band.BAND.per_step
"""A segment starts on a frame of the low band."""
SURVEY_SHARE = 0.3
_PROPOSALS = 10
"""So many of the low band's matches and of the high bands' are tried for the mid band."""

Weights = Mapping[str, np.ndarray]


class Correction(NamedTuple):
    audio: np.ndarray
    """(channels, samples): what to add to the segment's drums, once `guard` has scaled it."""
    trust: float


class Survey(NamedTuple):
    """All that is kept of the context."""

    rate: float
    step: int
    segment: slice
    length: int
    """These two are in samples of the context."""
    near: np.ndarray
    """(mixture and drums, channels, samples) of the segment and its edges, from `near_start`."""
    near_start: int
    low: np.ndarray
    mid: np.ndarray
    """Both are (mixture and drums, channels, samples) of all the context, at their bands' rates."""
    powers: np.ndarray
    low_matches: Matches
    high_matches: Matches
    repeats: Repeats
    """Above the low band."""

    def frames(self, hop_steps: int) -> slice:
        return _frames_around(self.segment, self.length, hop_steps * self.step)


def survey(contexts: Contexts, first: int, end: int, segment: slice) -> Survey:
    """Of the song's frames from `first` to `end`. The segment counts from the first of those."""
    step, length = contexts.step, end - first
    hop = high_bands.HOP_STEPS * step
    frames = _frames_around(segment, length, hop)
    near = slice(max(frames.start - 1, 0) * hop, min(frames.stop * hop, length))
    low, mid, powers = contexts.of(first, end)
    repeats = mid_band.repeats_in(mid[0], mid[1])
    return Survey(
        contexts.rate,
        step,
        segment,
        length,
        contexts.read(first + near.start, first + near.stop),
        near.start,
        low,
        mid,
        powers,
        low_band.search(low[0], low[1], _frames_around(segment, length, GRID_STEPS * step)),
        high_bands.search(powers, np.arange(frames.start, frames.stop), repeats),
        repeats,
    )


def correction(weights: Weights, surveyed: Survey, report: Callable[[float], None]) -> Correction:
    """report: told each part's share of the work."""
    out = of_low_and_high(weights, surveyed)
    at_mid_rate = decimated(out, surveyed.step, mid_band.BAND)
    report(0.35)
    if weights["mid_cnn.output_weights"].any():  # An untrained one would add nothing.
        frames, analysis = analyse_mid(surveyed, at_mid_rate)
        blended = _blended(weights, cnn.MID, mid_band.BAND, analysis)
        del analysis
        _add(blended, mid_band.BAND, frames, surveyed, surveyed.step, out)
        _add(blended, mid_band.BAND, frames, surveyed, mid_band.BAND.per_step, at_mid_rate)
    report(0.35)
    return Correction(out, _trust(surveyed, at_mid_rate))


def _trust(surveyed: Survey, added: np.ndarray) -> float:
    """added: the correction, at the mid band's rate."""
    start = surveyed.segment.start // surveyed.step * mid_band.BAND.per_step
    mixture, drums = surveyed.mid[..., start : start + added.shape[1]]
    sounds = np.flatnonzero(np.abs(surveyed.low[0]).max(axis=0) > 1e-4 * np.abs(surveyed.low).max())
    steps_per_s = surveyed.rate / surveyed.step
    context_s = sounds.size / low_band.BAND.per_step / steps_per_s
    return guard.trust(np.stack([mixture, drums, drums + added]), steps_per_s, context_s)


def of_low_and_high(weights: Weights, surveyed: Survey) -> np.ndarray:
    """The correction but for the mid band's."""
    low, high_features = analyse(surveyed)
    blended = _blended(weights, cnn.LOW, low_band.BAND, low)
    gains = high_bands.gains(cnn.run(weights, cnn.HIGH, high_features))
    frames, hop = surveyed.frames(high_bands.HOP_STEPS), high_bands.HOP_STEPS * surveyed.step
    skipped = surveyed.near_start // hop
    of_near = slice(frames.start - skipped, frames.stop - skipped)
    high = high_bands.correction(
        surveyed.near[0], surveyed.near[1], gains, of_near, surveyed.rate, surveyed.step
    )
    out = high[:, surveyed.segment.start - frames.start * hop :]
    out = out[:, : surveyed.segment.stop - surveyed.segment.start]
    _add(blended, low_band.BAND, surveyed.frames(GRID_STEPS), surveyed, surveyed.step, out)
    return out


def analyse(surveyed: Survey) -> tuple[blending.Analysis, np.ndarray]:
    """What comes before the networks of the low band and the high bands."""
    low_frames, frames = surveyed.frames(GRID_STEPS), surveyed.frames(high_bands.HOP_STEPS)
    mixture, drums = surveyed.low
    low = blending.analyse(low_band.BAND, mixture, drums, low_frames, surveyed.low_matches)
    numbers = np.arange(frames.start, frames.stop)
    return low, high_bands.describe(
        surveyed.powers,
        numbers,
        surveyed.high_matches,
        surveyed.low_matches,
        low.features,
        low_frames.start,
        surveyed.repeats,
    )


def analyse_mid(surveyed: Survey, so_far: np.ndarray) -> tuple[slice, blending.Analysis]:
    """Its frames and their analysis, which is of the drums with the correction `so_far`.

    That is at the mid band's rate.
    """
    band, (mixture, drums) = mid_band.BAND, surveyed.mid
    start = surveyed.segment.start // surveyed.step * band.per_step
    drums = drums.copy()
    drums[:, start : start + so_far.shape[1]] += so_far

    frames = surveyed.frames(band.hop // band.per_step)
    steps = np.arange(frames.start, frames.stop) * (band.hop // band.per_step)
    proposals = []
    for matches, hop_steps, steps_in_a_place in (
        (surveyed.low_matches, GRID_STEPS, 1 / low_band.BAND.per_step),
        (surveyed.high_matches, high_bands.HOP_STEPS, high_bands.HOP_STEPS),
    ):
        first = surveyed.frames(hop_steps).start
        nearest = (np.rint(steps / hop_steps).astype(int) - first).clip(0, len(matches.places) - 1)
        lags = matches.places[nearest, :_PROPOSALS] * steps_in_a_place
        lags = lags - ((first + nearest) * hop_steps)[:, None]
        proposals.append((steps[:, None] + lags) * band.per_step)
    found = mid_band.search(mixture, drums, frames, np.hstack(proposals), surveyed.repeats)
    return frames, blending.analyse(band, mixture, drums, frames, found)


def _blended(
    weights: Weights, which: tuple[str, int], band: Band, analysis: blending.Analysis
) -> np.ndarray:
    """One band's correction at its own rate, from the centre of its first frame."""
    spectra = blending.correction(analysis.candidates, cnn.run(weights, which, analysis.features))
    return blending.synthesise(band, spectra)


def _add(
    blended: np.ndarray, band: Band, frames: slice, surveyed: Survey, per_step: int, out: np.ndarray
) -> None:
    """To `out`, which is the segment at so many samples for each step."""
    steps = surveyed.segment.start // surveyed.step - frames.start * band.hop // band.per_step
    for own, channel in zip(blended, out, strict=True):
        own = (
            own if per_step == band.per_step else soxr.resample(own, band.per_step, per_step, "LQ")
        )
        channel += own[steps * per_step :][: channel.size]


def _frames_around(segment: slice, length: int, hop: int) -> slice:
    """Those that overlap the segment, and those that a network looks at from there."""
    reach, count = cnn.REACH + 2, -(-length // hop) + 1
    return slice(max(segment.start // hop - reach, 0), min(segment.stop // hop + reach + 1, count))
