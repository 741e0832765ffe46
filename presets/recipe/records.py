"""Songs made of real recordings: finished music that `offline` has split, and multitracks.

A teacher's errors belong to the song that it heard. In a remix with another song they are only
noise in the labels, so the student can do better than its teacher (RemixIT: Tzinis et al. 2022).
Estimated stems are model-labelled, and are never scored on.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr
from numpy.random import Generator

from presets.recipe import hard_cases, songs
from presets.recipe.backings import Backing
from presets.recipe.material import Material
from presets.recipe.mixtures import part_of, pick
from presets.recipe.songs import Song
from rtsep.errors import InputError
from rtsep.learn import teaching
from rtsep.learn.synth import studio
from rtsep.learn.synth.studio import RATE, rms
from rtsep.media.reading import open_audio
from rtsep.store import storage
from rtsep.store.dictionaries import Dictionary

_LONGEST_S = 60
"""Of one song, from its middle. Many songs teach more than long ones."""
_AS_IT_IS = 0.2
"""The share of songs that are not remixed. Only those have a band in time with its drums."""


class Records(NamedTuple):
    stems: Sequence[np.ndarray]
    """Each is (drums and rest, 2 channels, frames), in half precision."""
    with_drums: Sequence[np.ndarray]
    """Those of the `stems` whose drums are loud enough to be more than the teacher's errors."""

    @classmethod
    def of(cls, stems: Sequence[np.ndarray]) -> "Records":
        return cls(stems, [one for one in stems if teaching.has_drums(one[:, :, ::16].astype("f"))])


def stereo(path: Path, longest_s: float = _LONGEST_S) -> np.ndarray:
    """(2, frames) from the middle of a file, at 44.1 kHz."""
    source = open_audio(path)
    audio = source.read()[[0, -1]]
    spare = max(audio.shape[1] - int(longest_s * source.rate), 0)
    middle = audio[:, spare // 2 : audio.shape[1] - (spare + 1) // 2]
    return np.ascontiguousarray(soxr.resample(middle.T, source.rate, RATE).T)


def taught(
    folder: Path, teacher: Dictionary, paths: Sequence[Path], speeds: Sequence[float] = (1,)
) -> Records:
    """Each song is split unless its stems are in `folder`, where they stay."""
    folder.mkdir(parents=True, exist_ok=True)
    found = []
    for number, path in enumerate(paths):
        kept = folder / f"{number}-{path.stem}.npy"
        if not kept.exists():
            with storage.whole(kept) as draft, draft.open("wb") as file:
                np.save(file, _mean_split(teacher, stereo(path), speeds).astype(np.float16))
        found.append(np.load(kept, "r"))
    return Records.of(found)


def _mean_split(teacher: Dictionary, audio: np.ndarray, speeds: Sequence[float]) -> np.ndarray:
    """(drums and rest, channels, frames). The teacher errs otherwise at each speed."""
    audio = audio * np.float32(0.1 / rms(audio))
    drums = np.zeros_like(audio)
    for speed in speeds:
        played = soxr.resample(audio.T, speed * RATE, RATE).T
        found = teaching.split(teacher, played)[0] * np.float32(rms(played) / 0.1)
        found = soxr.resample(found.T, RATE, speed * RATE).T[:, : audio.shape[1]]
        drums[:, : found.shape[1]] += found / np.float32(len(speeds))
    return np.stack([drums, audio - drums])


def multitracks(folder: Path) -> Records:
    """Each song is a folder with the files drums, bass, other and vocals, as in MUSDB18-HQ."""
    found = []
    for drums in sorted(folder.rglob("drums.*")):
        others = [
            p for p in drums.parent.iterdir() if p.stem in ("bass", "other", "vocals", "rest")
        ]
        tracks = [stereo(path, 3 * _LONGEST_S) for path in [drums, *sorted(others)]]
        if not others or any(track.shape != tracks[0].shape for track in tracks):
            raise InputError(f"{drums.parent} needs bass, other or vocals as long as its drums.")
        found.append(np.stack([tracks[0], np.sum(tracks[1:], axis=0)]).astype(np.float16))
    if not found:
        raise InputError(f"{folder} has no songs. Each is a folder with a drums.wav.")
    return Records.of(found)


def draw(
    rng: Generator, material: Material, backings: Sequence[Backing], records: Records, frames: int
) -> Song:
    channels = 1 + (rng.random() < 0.5)
    if rng.random() < _AS_IT_IS:
        drums, rest = teaching.excerpt(rng, pick(rng, records.stems)[:, :channels], frames)
        response = studio.tone(rng, 2)
        return Song(studio.convolve(drums, response), studio.convolve(rest, response), None)

    pieces = None
    if records.with_drums and rng.random() < 0.45:
        drums = teaching.excerpt(rng, pick(rng, records.with_drums)[0, :channels], frames)
        drums = studio.convolve(drums, studio.tone(rng, 2))
    else:
        drums, pieces = songs.drums_alone(rng, material, pick(rng, backings), channels, frames)
    is_drumless = material.drumless and rng.random() < 0.3
    band = pick(rng, material.drumless) if is_drumless else pick(rng, records.stems)[1]
    rest = with_a_guest(rng, material, teaching.excerpt(rng, band[:channels], frames))
    return songs.mixed(rng, drums, rest, pieces, "pop", odd=True)


def held_out(material: Material, backing: Backing, number: int) -> Song:
    """True stems all the same: held-out drums, over a finished record that has none."""
    rng, frames = np.random.default_rng(number), songs.HELD_OUT_FRAMES
    drums, pieces = songs.drums_alone(rng, material, backing, 2, frames)
    band = teaching.excerpt(rng, material.drumless[number % len(material.drumless)], frames)
    return songs.mixed(rng, drums, with_a_guest(rng, material, band), pieces, "pop", odd=False)


def with_a_guest(rng: Generator, material: Material, band: np.ndarray) -> np.ndarray:
    """The records are nearly all instrumental, so half of them get a singer or another player."""
    band = studio.convolve(band, studio.tone(rng, 2))
    if rng.random() < 0.5:
        return band
    frames = band.shape[1]
    if rng.random() < 0.25:
        guest = hard_cases.player(rng, material, hard_cases.grid([], 0.13, 0, frames))
    else:
        kind = pick(rng, ["voice", "voice", "guitar", "driven", "bass"])
        guest = part_of(rng, material.stems[kind] or material.stems["voice"], frames)
        guest = studio.convolve(guest, studio.tone(rng, 3, 40, shelf_db=rng.uniform(0, 10)))
        guest /= max(rms(guest), float(np.abs(guest).max()) / 12)
    return np.asarray(band + guest * np.float32(rms(band) * 10 ** (rng.normal(-3, 4) / 20)))
