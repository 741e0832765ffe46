"""Plays a score's hits and notes on sampled kits and instruments."""

import re

import numpy as np
from numpy.random import Generator

from rtsep.jit import njit
from rtsep.learn.synth.score import Hit, Note
from rtsep.learn.synth.studio import RATE

Kit = dict[str, list[np.ndarray]]
"""The takes of each drum, softest first."""
Instrument = list[tuple[int, np.ndarray]]
"""Sampled notes, each with its MIDI pitch."""

PIECE_OF = {
    "kick": 0,
    "snare": 1,
    "hat": 2,
    "open_hat": 2,
    "ride": 2,
    "crash": 2,
    "tom": 3,
    "percussion": 3,
}
"""The row of each drum in a kit's tracks: kick, snare, cymbals and the others."""
_DRUM_NAMES = {  # The first match wins.
    "percussion": r"perc|tabla|cowbell|conga|agogo|tambourine",
    "open_hat": r"hihat/((ho|hl|hh)-|.*\boh)|(hat|hh).*op(en|\b)|open.*(hat|hh)|l_open",
    "ride": r"ride",
    "crash": r"china|crash|splash|^cymbal|cymbal_(hard|soft)",
    "hat": r"hat|\bhh|cymbal_",
    "kick": r"kick|bassdrum|^bd_|drum_bass",
    "snare": r"snare(?! roll)|^sn_|clap",
    "tom": r"tom",
}


def drum_named(name: str) -> str | None:
    """The drum that a sample's file or instrument name speaks of, if any."""
    return next((drum for drum, form in _DRUM_NAMES.items() if re.search(form, name, re.I)), None)


def trimmed(wave: np.ndarray) -> np.ndarray:
    """Peak-normalise, and cut the silence from both ends."""
    wave = wave / np.abs(wave).max()
    start = max(0, int(np.argmax(np.abs(wave) > 0.01)) - 32)
    return wave[start : np.flatnonzero(np.abs(wave) > 3e-4)[-1] + 1].astype(np.float32)


def play_hits(
    rng: Generator, hits: list[Hit], kit: Kit, frames: int, detuning: float = 0.006
) -> np.ndarray:
    """Render four tracks, one for each kit piece. A drum's next hit damps its last."""
    tracks = np.zeros((4, frames), np.float32)
    for drum, takes in kit.items():
        own = sorted(hit for hit in hits if hit.drum == drum)
        dampers = {"open_hat": ("hat", "open_hat"), "kick": ("kick",), "snare": ("snare",)}
        stops = [hit.start_s for hit in hits if hit.drum in dampers.get(drum, ())]
        for start_s, _, velocity in own:
            layer = rng.random() if PIECE_OF[drum] == 3 else velocity * rng.uniform(0.75, 1)
            take = takes[min(int(layer * len(takes)), len(takes) - 1)]
            length_s = min((stop - start_s for stop in stops if stop > start_s), default=9.0)
            speed = rng.normal(1, detuning)
            _add(tracks[PIECE_OF[drum]], take, start_s, length_s, 0.02, speed, 0.0, velocity**1.5)
    return tracks


def play_notes(
    rng: Generator, notes: list[Note], instrument: Instrument, frames: int, vibrato: float
) -> np.ndarray:
    """Render one track. `vibrato` is its depth, as a share of the frequency."""
    track = np.zeros(frames, np.float32)
    pitches = np.array([pitch for pitch, _ in instrument])
    release_s = np.exp(rng.uniform(np.log(0.008), np.log(0.08)))
    for start_s, length_s, pitch, velocity in notes:
        sampled, wave = instrument[np.argmin(np.abs(pitches - pitch + rng.normal(0, 1.5)))]
        speed = 2 ** ((pitch - sampled + rng.normal(0, 0.04)) / 12)
        _add(track, wave, start_s, length_s, release_s, speed, vibrato, velocity)
    return track


@njit(cache=True, fastmath=True)
def _add(
    track: np.ndarray,
    wave: np.ndarray,
    start_s: float,
    length_s: float,
    release_s: float,
    speed: float,
    vibrato: float,
    gain: float,
) -> None:
    start = int(start_s * RATE)
    release = np.exp(-1 / (release_s * RATE))
    position, step = 0.0, speed
    for n in range(min(int((length_s + 7 * release_s) * RATE), track.size - start)):
        i = int(position)
        if i >= wave.size - 1:
            break
        if n > length_s * RATE:
            gain *= release
        if start + n >= 0:
            fade = min(1.0, (wave.size - i) / 2000)
            track[start + n] += gain * fade * (wave[i] + (position - i) * (wave[i + 1] - wave[i]))
        if n % 64 == 0:
            step = speed * (1 + vibrato * np.sin(2 * np.pi * 5.5 * n / RATE))
        position += step
