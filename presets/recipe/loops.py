"""Songs that repeat exactly, in whole or in part, as a beat-maker's do.

In the other music the band differs at each hit, and so cancels in the mean of similar moments.
Here it does not. Each of these is made of another song's stems, and is as true as those.
"""

import numpy as np
import pedalboard
from numpy.random import Generator

from presets.recipe.material import Material
from presets.recipe.mixtures import part_of, pick
from presets.recipe.songs import Song
from rtsep.learn.synth import studio
from rtsep.learn.synth.sampler import Instrument
from rtsep.learn.synth.studio import RATE, rms

KINDS = ("looped mix", "under a singer", "sampled bass", "break")
_SHORTEST_S, _LONGEST_S = 1.0, 4.5
_SEAM_FRAMES = 128
_LOSSY_CHANCE = 0.4


def draw(rng: Generator, material: Material, song: Song, kind: str | None = None) -> Song:
    kind = kind or pick(rng, KINDS)
    if kind == "sampled bass":
        drums, rest = _with_a_sampled_bass(rng, material, song)
    else:
        drums, rest = _looped(rng, np.stack([song.drums, song.rest]))
    if kind == "under a singer":
        singer = part_of(rng, material.stems["voice"], rest.shape[1])
        rest += _beside(rng, rest, studio.convolve(singer, studio.tone(rng, 3, 100)), -3)
    elif kind == "break":  # It carries its own band, and the song's goes on over it.
        rest += _beside(rng, rest, song.rest, -5)
    if rng.random() < _LOSSY_CHANCE:
        rest = _coded(rng, drums + rest) - drums
    return Song(drums, rest, None)


def _looped(rng: Generator, audio: np.ndarray) -> np.ndarray:
    """A part of (..., frames), again and again for as long as all of it was."""
    frames = audio.shape[-1]
    period = min(int(rng.uniform(_SHORTEST_S, _LONGEST_S) * RATE), frames // 2)
    start = int(rng.integers(frames - period - _SEAM_FRAMES))
    loop = audio[..., start : start + period].copy()
    overhang = audio[..., start + period :][..., :_SEAM_FRAMES]
    loop[..., :_SEAM_FRAMES] += (overhang - loop[..., :_SEAM_FRAMES]) * np.linspace(
        1, 0, _SEAM_FRAMES
    )
    return loop.take(np.arange(frames), axis=-1, mode="wrap")


def _with_a_sampled_bass(
    rng: Generator, material: Material, song: Song
) -> tuple[np.ndarray, np.ndarray]:
    """Looped drums, with one of a few fixed bass notes on each kick, under the band's treble."""
    drums = _looped(rng, song.drums)
    strings: Instrument = pick(rng, material.instruments[pick(rng, ["bass", "synth_bass"])])
    pitch, wave = strings[np.argmin([abs(pitch - 34) for pitch, _ in strings])]
    wanted_pitches = rng.uniform(28, 38) + np.array([0, 5, 3, 7][: rng.integers(1, 5)])
    notes = [studio.varispeed(wave, 2 ** ((wanted - pitch) / 12)) for wanted in wanted_pitches]
    bass = np.zeros(drums.shape[1], np.float32)
    kicks = _kicks(drums[0])
    for start, end in zip(kicks, [*kicks[1:], bass.size], strict=True):
        note = pick(rng, notes)[: end - start]
        release = np.minimum(np.arange(note.size, 0, -1) / (0.02 * RATE), 1)
        bass[start : start + note.size] = note * release
    band = studio.convolve(song.rest, studio.tone(rng, 1, rng.uniform(120, 400)))
    return drums, band + _beside(rng, song.rest, bass, -2)


def _kicks(drums: np.ndarray) -> list[int]:
    """The frames at which the low end of (frames,) rises most, 0.15 s apart or more."""
    span, apart = int(0.01 * RATE), int(0.15 * RATE)
    low = np.convolve(drums, np.hanning(span), "same")
    energy = np.cumsum(np.square(low, dtype=float))
    rise = energy[2 * span :] - 2 * energy[span:-span] + energy[: -2 * span]
    found, least = [], 0.25 * rise.max()
    while rise[frame := int(rise.argmax())] > max(least, 0):
        found.append(frame + span)
        rise[max(frame - apart, 0) : frame + apart] = 0
    return sorted(found) or [0]


def _beside(rng: Generator, band: np.ndarray, guest: np.ndarray, usual_db: float) -> np.ndarray:
    """The guest, at about so many dB against the band."""
    gain = rms(band) / max(rms(guest), 1e-6) * 10 ** (rng.normal(usual_db, 3) / 20)
    return np.asarray(guest * np.float32(gain))


def _coded(rng: Generator, mixture: np.ndarray) -> np.ndarray:
    """As an MP3, whose noise differs at each pass of the loop."""
    gain = np.float32(0.9 / max(float(np.abs(mixture).max()), 1e-6))
    coder = pedalboard.MP3Compressor(vbr_quality=rng.uniform(2, 7))
    return np.asarray(coder(mixture * gain, RATE) / gain)
