"""Turns a soundcheck into stems to learn from, and stems to hold out, or says why it cannot."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr
from numpy.random import Generator

from rtsep.errors import InputError
from rtsep.learn.synth import sampler
from rtsep.learn.synth.sampler import PIECE_OF, Kit
from rtsep.learn.synth.score import GENRES, compose
from rtsep.learn.synth.studio import RATE
from rtsep.media import naming
from rtsep.media.reading import open_audio

SHORTEST_S, LONGEST_S = 5, 180
_SILENT_DB, _CLIPPED_SHARE, _RUINED_SHARE = -70, 0.0005, 0.01
_SAMPLE_S, _MOST_SAMPLES, _GROOVES, _GROOVE_S = 3, 500, 16, 4


class Soundcheck(NamedTuple):
    """Mono, at 44.1 kHz."""

    drums: np.ndarray
    band: np.ndarray | None

    def halves(self) -> tuple["Soundcheck", "Soundcheck"]:
        """What to learn from, and the last fifth to hold out."""
        cuts = [
            (None, None) if stem is None else np.split(stem, [stem.size * 4 // 5]) for stem in self
        ]
        first, second = zip(*cuts, strict=True)
        return Soundcheck(*first), Soundcheck(*second)


def read(rng: Generator, drums: Path, band: Path | None, warn: Callable[[str], None]) -> Soundcheck:
    played = _grooves(rng, _kit(drums)) if drums.is_dir() else _recording(drums, warn)
    heard = _recording(band, warn) if band else None
    if heard is not None and heard.size == played.size and np.allclose(heard, played):
        raise InputError(f"{band} is the same as the drums. --band takes the band without them.")
    # The silence before and after the playing would teach nothing, and prove nothing.
    together = heard is not None and heard.size == played.size
    span = _playing(played, drums)
    if heard is not None and band:
        own = _playing(heard, band)
        heard = heard[
            span
            if together and own.start <= span.start + RATE and own.stop >= span.stop - RATE
            else own
        ]
    return Soundcheck(played[span], heard)


def _mono(path: Path, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """The start of a file as it is, and as mono at 44.1 kHz."""
    source, blocks = open_audio(path), []
    for block in source.blocks():
        blocks.append(np.nan_to_num(block, posinf=0, neginf=0))
        if sum(block.shape[1] for block in blocks) >= seconds * source.rate:
            break
    audio = np.concatenate(blocks, axis=1)[:, : int(seconds * source.rate)]
    return audio, mixed_down(audio, source.rate)


def mixed_down(audio: np.ndarray, rate: int) -> np.ndarray:
    """From (channels, frames) to mono at 44.1 kHz."""
    mean, loudest = audio.mean(axis=0), audio[audio.std(axis=1).argmax()]
    cancels = mean.std() < 0.3 * loudest.std()
    return np.asarray(soxr.resample(loudest if cancels else mean, rate, RATE))


def is_silent(audio: np.ndarray) -> bool:
    return not audio.size or bool(np.ptp(audio) < 2 * 10 ** (_SILENT_DB / 20))


def _recording(path: Path, warn: Callable[[str], None]) -> np.ndarray:
    audio, mono = _mono(path, LONGEST_S)
    if is_silent(audio - audio.mean(axis=1, keepdims=True)):
        raise InputError(f"{path} is silent. Check the input and its gain, and record again.")
    at_peak = np.abs(audio) >= 0.9995 * np.abs(audio).max()
    flat = at_peak[:, 2:] & at_peak[:, 1:-1] & at_peak[:, :-2]
    share = flat.mean(axis=1).max() if flat.size else 0
    clipped = f"{path} is clipped: {share:.1%} of its samples are flat at the peak."
    if share > _RUINED_SHARE:
        raise InputError(f"{clipped} Turn the gain down, and record again.")
    if share > _CLIPPED_SHARE:
        warn(f"warning: {clipped} That is fine only if the show will clip as much.")
    return np.asarray(mono - mono.mean())


def _playing(audio: np.ndarray, path: Path) -> slice:
    loud = np.flatnonzero(np.abs(audio) >= 0.03 * np.abs(audio).max(initial=0))
    span = (
        slice(max(loud[0] - RATE // 10, 0), min(loud[-1] + RATE // 4, audio.size))
        if loud.size
        else slice(0, 0)
    )
    if (seconds := (span.stop - span.start) / RATE) < SHORTEST_S:
        raise InputError(
            f"{path} is too short: it has {seconds:.1f} s of playing, and learning needs "
            f"{SHORTEST_S} s. About 30 s is best."
        )
    return span


def _kit(folder: Path) -> Kit:
    """Samples are sorted by their names or, where those say nothing, by their brightness."""
    paths = list(naming.find([folder]))
    if len(paths) > _MOST_SAMPLES:
        raise InputError(f"{folder} has {len(paths)} samples, and the most is {_MOST_SAMPLES}.")
    kit: Kit = {}
    for path in paths:
        wave = _mono(path, _SAMPLE_S)[1]
        if not is_silent(wave):
            power = np.abs(np.fft.rfft(wave)) ** 2
            middle_hz = np.searchsorted(np.cumsum(power), power.sum() / 2) * RATE / wave.size
            guess = "kick" if middle_hz < 130 else "snare" if middle_hz < 3500 else "hat"
            drum = sampler.drum_named(path.stem) or sampler.drum_named(path.parent.name) or guess
            kit.setdefault(drum, []).append(sampler.trimmed(wave))
    if not kit:
        raise InputError(f"{folder}: every sample in it is silent.")
    return kit


def _grooves(rng: Generator, kit: Kit) -> np.ndarray:
    """The samples played in many styles. Every drum gets a part, whatever the groove asked for."""
    played = []
    for _ in range(_GROOVES):
        hits = compose(rng, str(rng.choice(GENRES)), _GROOVE_S).hits
        stand_ins = {drum: drum if drum in kit else str(rng.choice([*kit])) for drum in PIECE_OF}
        hits = [hit._replace(drum=stand_ins[hit.drum]) for hit in hits]
        shuffled = {
            drum: [takes[n] for n in rng.permutation(len(takes))] for drum, takes in kit.items()
        }
        tracks = sampler.play_hits(rng, hits, shuffled, _GROOVE_S * RATE)
        played.append(np.array([1, 0.9, 0.35, 0.7], np.float32) @ tracks)
    return np.concatenate(played)
