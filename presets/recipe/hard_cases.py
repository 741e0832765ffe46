"""Players who strike like drums, and drums that ring like notes.

The other music seldom has either, so a network could take every sharp attack for a drum. Each
player here is on the drummer's own grid, and so cannot be told apart by timing.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from presets.recipe.material import Material
from presets.recipe.mixtures import part_of, pick
from rtsep.learn.synth import studio
from rtsep.learn.synth.sampler import Instrument, Kit, play_notes
from rtsep.learn.synth.score import Hit, Note
from rtsep.learn.synth.studio import RATE, rms

_TIME_S = np.arange(2 * RATE, dtype=np.float32) / RATE
_PENTATONIC = (0, 0, 0, 3, 5, 7, 10, 12)
_RING_HZ = {"kick": (50, 110), "snare": (280, 1100), "tom": (75, 320), "percussion": (250, 1600)}


class Grid(NamedTuple):
    """What a player follows."""

    sixteenths_s: np.ndarray
    kicks_s: np.ndarray
    frames: int


def grid(hits: list[Hit], sixteenth_s: float, bar_s: float, frames: int) -> Grid:
    """Even sixteenths from a bar line, each moved to the drummer's hit if one is within 30 ms."""
    sixteenth_s = sixteenth_s or 0.125
    times_s = np.arange(bar_s % (16 * sixteenth_s) - 16 * sixteenth_s, frames / RATE, sixteenth_s)
    for hit in hits:
        nearest = np.abs(times_s - hit.start_s).argmin()
        if abs(times_s[nearest] - hit.start_s) < 0.03:
            times_s[nearest] = hit.start_s
    return Grid(times_s, np.sort([hit.start_s for hit in hits if hit.drum == "kick"]), frames)


def bass(rng: Generator, material: Material, beat: Grid) -> np.ndarray:
    """(frames,), at an RMS of 1."""
    track = pick(rng, [_slapped_bass, _808_bass])(rng, material, beat)
    return track / np.float32(rms(track))


def player(rng: Generator, material: Material, beat: Grid) -> np.ndarray:
    """(frames,), at an RMS of 1 or, if it is very sparse, under that."""
    players: list[Callable[[Generator, Material, Grid], np.ndarray]]
    players = [_palm_muted_guitar, _staccato_synthesiser, _bursts_of_noise, _chopped_take, _rap]
    track = pick(rng, players)(rng, material, beat)
    return track / np.float32(max(rms(track), np.abs(track).max() / 12))


def ringing(rng: Generator, kit: Kit) -> Kit:
    """The same kit with undamped heads: some drums get a few partials that die away slowly."""
    rung = dict(kit)
    for drum, (low_hz, high_hz) in _RING_HZ.items():
        if drum in kit and rng.random() < (0.3 if drum == "kick" else 0.7):
            modes_hz = _between(rng, low_hz, high_hz) * np.append(1, rng.uniform(1.4, 3.2, 2))
            decays_s = rng.uniform(0.08, 0.35) * np.array([1, 0.7, 0.5])
            modes = np.sin(2 * np.pi * modes_hz[:, None] * _TIME_S)
            levels = rng.uniform(0.05, 0.35) * np.append(1, rng.uniform(0, 0.6, 2))
            ring = (levels @ (modes * np.exp(-_TIME_S / decays_s[:, None]))).astype(np.float32)
            rung[drum] = [_sum(take, ring) for take in kit[drum]]
    return rung


def _slapped_bass(rng: Generator, material: Material, beat: Grid) -> np.ndarray:
    """Or plucked hard. The string hits the frets, and the note is soon stopped."""
    strings = _damped(pick(rng, material.instruments["bass"]), _between(rng, 0.07, 0.6))
    click = _hiss(rng, 1024, _between(rng, 200, 1500), 6000) * np.exp(-_TIME_S[:1024] / 0.004)
    click *= rng.uniform(0, 0.25)
    strings = [(pitch, _sum(wave, click)) for pitch, wave in strings]
    notes = _riff(rng, _starts_s(rng, beat, 0.4), rng.uniform(28, 38), rng.uniform(0.3, 0.9))
    track = play_notes(rng, notes, strings, beat.frames, 0)
    return studio.convolve(track, studio.tone(rng, 3, 30, shelf_db=rng.uniform(0, 14)))


def _808_bass(rng: Generator, _material: Material, beat: Grid) -> np.ndarray:
    """A long, tuned kick that plays the bass line, mostly under the kick itself."""
    settle_s = rng.uniform(0.004, 0.03)
    bent_s = _TIME_S + rng.uniform(0, 1.2) * settle_s * (1 - np.exp(-_TIME_S / settle_s))
    envelope = np.exp(-_TIME_S / rng.uniform(0.5, 2.5))
    wave = np.tanh(_between(rng, 0.5, 6) * np.sin(2 * np.pi * 55 * bent_s) * envelope)
    starts_s = _starts_s(rng, beat, 0.75, density=rng.uniform(0.12, 0.3))
    notes = _riff(rng, starts_s, rng.uniform(25, 33), rng.uniform(0.75, 1))
    return play_notes(rng, notes, [(33, wave.astype(np.float32))], beat.frames, 0)


def _palm_muted_guitar(rng: Generator, material: Material, beat: Grid) -> np.ndarray:
    """Power chords that die at once, and then an amplifier, which brings the pick up."""
    strings = _damped(pick(rng, material.instruments["guitar"]), _between(rng, 0.02, 0.1))
    starts_s = _starts_s(rng, beat, 0.25, density=rng.uniform(0.5, 1))
    roots = _riff(rng, starts_s, rng.uniform(36, 45), rng.uniform(0.6, 1))
    fifths = [root._replace(start_s=root.start_s + 0.004, pitch=root.pitch + 7) for root in roots]
    track = play_notes(rng, roots + fifths, strings, beat.frames, 0)
    track = studio.convolve(track, studio.tone(rng, 3, 60, _between(rng, 700, 4000)))
    clipped = np.tanh(track * np.float32(_between(rng, 0.3, 12) / rms(track)))
    return studio.convolve(clipped, pick(rng, material.responses["cabinet"]))


def _staccato_synthesiser(rng: Generator, material: Material, beat: Grid) -> np.ndarray:
    """An arpeggio or stabs, of a sawtooth or a pulse whose filter snaps shut, or of a sample."""
    if rng.random() < 0.6:
        sound = [(pitch, _filtered_pulse(rng, pitch)) for pitch in (40, 64)][int(rng.integers(2)) :]
    else:
        role = pick(rng, ["synth_keys", "synth_bass", "keys", "folk"])
        sound = _damped(pick(rng, material.instruments[role]), _between(rng, 0.04, 0.3))
    notes = _riff(rng, _starts_s(rng, beat, 0.1), rng.uniform(36, 72), 1)
    longest_s = _between(rng, 0.03, 0.18)
    chord = [0, 3, 7, 12][: rng.choice([1, 1, 3, 4])]
    notes = [
        note._replace(length_s=min(note.length_s, longest_s), pitch=note.pitch + interval)
        for note in notes
        for interval in chord
    ]
    track = play_notes(rng, notes, sound, beat.frames, 0)
    return studio.convolve(track, studio.tone(rng, 3, 40, shelf_db=rng.uniform(0, 10)))


def _filtered_pulse(rng: Generator, pitch: float) -> np.ndarray:
    time_s, hz = _TIME_S[: RATE // 2], 440 * 2 ** ((pitch - 69) / 12)
    harmonics = np.arange(1, min(int(9000 / hz), 48), dtype=np.float32)[:, None]
    levels = np.sin(np.pi * harmonics * rng.uniform(0.03, 0.5)) / harmonics
    cutoff_hz = 2 * hz + _between(rng, 1500, 12000) * np.exp(-time_s / _between(rng, 0.01, 0.15))
    gains = levels / (1 + np.square(harmonics * hz / cutoff_hz))
    return np.asarray((gains * np.sin(2 * np.pi * hz * harmonics * time_s)).sum(axis=0), "f")


def _bursts_of_noise(rng: Generator, _material: Material, beat: Grid) -> np.ndarray:
    """Noise through a gate. Unlike a drum it holds its level, and it may have a pitch."""
    low_hz = _between(rng, 40, 2500)
    noise = _hiss(rng, beat.frames, low_hz, low_hz * _between(rng, 3, 100))
    if rng.random() < 0.4:  # A comb filter.
        delay = int(_between(rng, 60, 900))
        noise = np.sum([0.8**echo * np.roll(noise, echo * delay) for echo in range(6)], axis=0)
    if rng.random() < 0.4:  # A buzz.
        cycles = np.arange(beat.frames) * (_between(rng, 35, 250) / RATE)
        noise = noise * (1 - cycles % 1) ** 2
    return np.asarray(noise * _gate(rng, beat), np.float32)


def _chopped_take(rng: Generator, material: Material, beat: Grid) -> np.ndarray:
    """A recording through the same gate, and perhaps distorted until it is nearly noise."""
    take = part_of(rng, material.stems[pick(rng, ["pitched", "driven", "voice"])], beat.frames)
    take = np.tanh(take * np.float32(_between(rng, 0.2, 20) / rms(take)))
    take = studio.convolve(take, studio.tone(rng, 4, 30, shelf_db=rng.uniform(0, 15)))
    return np.asarray(take * _gate(rng, beat))


def _gate(rng: Generator, beat: Grid) -> np.ndarray:
    """(frames,): a gain that opens within a few milliseconds, and stays for 70 ms or more."""
    starts_s = _starts_s(rng, beat, 0.15, density=rng.uniform(0.12, 0.6))
    attack_s, release_s = _between(rng, 0.0005, 0.008), _between(rng, 0.002, 0.03)
    longest_s, legato = _between(rng, 0.09, 0.6), rng.uniform(0.5, 0.9)
    gain = np.zeros(beat.frames + 2 * RATE, np.float32)
    for note in _riff(rng, starts_s[starts_s >= 0], 0, legato):
        length_s = np.clip(note.length_s, 0.07, longest_s)
        time_s = _TIME_S[: int((length_s + release_s) * RATE)]
        opened = np.minimum(time_s / attack_s, (length_s + release_s - time_s) / release_s)
        span = gain[int(note.start_s * RATE) :][: time_s.size]
        np.maximum(span, opened.clip(0, 1) * note.velocity, out=span)
    return gain[: beat.frames]


def _rap(rng: Generator, material: Material, beat: Grid) -> np.ndarray:
    """Syllables of speech or song, each cut where it rises and put on a sixteenth."""
    block = 512
    voice = part_of(rng, material.stems["voice"], 1024 * block)
    levels = np.sqrt(np.square(voice).reshape(-1, block).mean(axis=1))
    rises = levels[4:-40] - levels[:-44]
    syllables = np.flatnonzero(rises >= np.quantile(rises, 0.93))
    track = np.zeros(beat.frames + RATE, np.float32)
    starts_s = _starts_s(rng, beat, 0, density=rng.uniform(0.55, 0.95))
    for note in _riff(rng, starts_s[starts_s >= 0], 0, 0.95):
        syllable = voice[rng.choice(syllables) * block :][: int(min(note.length_s, 0.3) * RATE)]
        time_s = _TIME_S[: syllable.size]
        fades = np.minimum(time_s / 0.004, time_s[::-1] / 0.02).clip(0, 1)
        track[int(note.start_s * RATE) :][: syllable.size] += syllable * fades * note.velocity
    track = track[: beat.frames]
    track = track * studio.compression(rng, track)
    return studio.convolve(track, studio.tone(rng, 3, 80, shelf_db=rng.uniform(2, 14)))


def _starts_s(rng: Generator, beat: Grid, kick_chance: float, density: float = 0) -> np.ndarray:
    """The kick's own rhythm, or a bar of sixteenths that repeats, played a little loosely."""
    if rng.random() < kick_chance and beat.kicks_s.size > 3:
        starts_s = beat.kicks_s
    else:
        bar = rng.random(16) < (density or rng.uniform(0.25, 0.9)) * np.tile([1.3, 0.7], 8)
        bar[0] = True
        starts_s = beat.sixteenths_s[np.resize(bar, beat.sixteenths_s.size)]
    loose_s = rng.choice([0, 0.003, 0.008])
    return np.sort(starts_s + rng.normal(0, loose_s, starts_s.size))


def _riff(rng: Generator, starts_s: np.ndarray, key: float, legato: float) -> list[Note]:
    """A note at each start, from a short phrase that repeats."""
    phrase = np.repeat(rng.choice(_PENTATONIC, rng.choice([4, 6, 8])), rng.choice([1, 1, 2, 4]))
    pitches = key + np.resize(phrase, starts_s.size)
    gaps_s = np.diff(starts_s, append=starts_s[-1:] + 0.5).clip(0.03, 1.9)
    velocities = rng.uniform(rng.uniform(0.6, 1), 1, starts_s.size)
    return [Note(*n) for n in zip(starts_s, gaps_s * legato, pitches, velocities, strict=True)]


def _damped(instrument: Instrument, decay_s: float) -> Instrument:
    envelope = np.exp(-_TIME_S / np.float32(decay_s))
    return [(pitch, wave[: envelope.size] * envelope[: wave.size]) for pitch, wave in instrument]


def _hiss(rng: Generator, frames: int, low_hz: float, high_hz: float) -> np.ndarray:
    noise = studio.convolve(studio.noise(rng, frames), studio.tone(rng, 4, low_hz, high_hz))
    return noise / np.float32(rms(noise))


def _sum(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    frames = max(one.size, other.size)
    return np.asarray(np.pad(one, (0, frames - one.size)) + np.pad(other, (0, frames - other.size)))


def _between(rng: Generator, low: float, high: float) -> float:
    """Even in logarithms."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
