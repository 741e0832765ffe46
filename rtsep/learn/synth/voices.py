"""Synthesised drums and instruments, different for each seed."""

import numpy as np
from numpy.random import Generator

from rtsep.learn.synth.sampler import Instrument, Kit
from rtsep.learn.synth.studio import RATE, convolve, noise, rms, tone

_MEMBRANE_MODES = np.array([1, 1.59, 2.14, 2.3, 2.65, 2.92, 3.5, 4.1])
_TIME = np.arange(2 * RATE, dtype=np.float32) / RATE


def kit(rng: Generator) -> Kit:
    """A drum kit of struck membranes and bursts of noise."""

    def head(low_hz: float, high_hz: float, decay_s: float, glide: float) -> np.ndarray:
        t = _TIME[: RATE * 3 // 4]
        settle_s = rng.uniform(0.006, 0.04)
        bent = t + rng.uniform(0.1, 1) * glide * settle_s * (1 - np.exp(-t / settle_s))
        hz = rng.uniform(low_hz, high_hz) * _MEMBRANE_MODES * rng.uniform(0.94, 1.06, 8)
        levels = np.append(1, rng.uniform(0, 1, 7) * rng.uniform(0.05, 0.6))
        decays = decay_s * rng.uniform(0.3, 1.3) * np.append(1, rng.uniform(0.2, 1, 7))
        return levels @ (np.sin(2 * np.pi * hz[:, None] * bent) * np.exp(-t / decays[:, None]))

    def burst(low_hz: float, high_hz: float, decay_s: float, frames: int) -> np.ndarray:
        hiss = convolve(noise(rng, frames), tone(rng, 4, low_hz, high_hz * rng.uniform(0.5, 1.5)))
        return hiss / rms(hiss) * np.exp(-_TIME[:frames] / (decay_s * rng.uniform(0.5, 1.5)))

    def drum(body: np.ndarray, rattle: float, rattle_s: float) -> np.ndarray:
        stick = burst(400, 5000, 0.005, body.size) * rng.uniform(0.02, 0.4)
        shell = burst(50, 350, 0.035, body.size) * rng.uniform(0, 0.35)
        return body + stick + shell + burst(500, 8000, rattle_s, body.size) * rattle

    def metal(low_hz: float, decay_s: float) -> np.ndarray:
        frames = min(_TIME.size, int(8 * decay_s * RATE))
        return burst(low_hz, 14000, decay_s, frames) + burst(500, 9000, 0.01, frames)

    drums = {
        "kick": [drum(head(42, 85, 0.09, 2.5), 0.01, 0.05)],
        "snare": [drum(head(150, 280, 0.06, 0.4), rng.uniform(0.1, 0.6), 0.06)],
        "tom": [drum(head(hz, hz * 1.4, 0.16, 0.5), 0.01, 0.05) for hz in (70, 100, 140)],
        "percussion": [drum(head(hz, hz * 2, 0.05, 0.1), 0.02, 0.02) for hz in (180, 400)],
        "hat": [metal(4000, 0.025)],
        "open_hat": [metal(3000, 0.16)],
        "ride": [metal(3500, 0.35)],
        "crash": [metal(1500, 0.45)],
    }
    return {name: [_normalised(wave) for wave in waves] for name, waves in drums.items()}


def swept_kick(rng: Generator) -> np.ndarray:
    """A dance record's: a sine that dives to a note, holds it as a bass would, and is clipped."""
    t, hz = _TIME[:RATE], rng.uniform(38, 68)
    falls_s, heights = rng.uniform([0.002, 0.015], [0.008, 0.06]), rng.uniform([0, 0.5], [25, 3.5])
    bent = t + (heights * falls_s) @ (1 - np.exp(-t / falls_s[:, None]))
    envelope = np.exp(-((t / rng.uniform(0.07, 0.35)) ** rng.uniform(1, 3)))
    body = np.tanh(rng.uniform(0.3, 3) * np.sin(2 * np.pi * hz * bent) * envelope)
    return _normalised(body + rng.uniform(0, 0.15) * noise(rng, t.size) * np.exp(-t / 0.004))


def instrument(rng: Generator, role: str) -> Instrument:
    """An instrument that suits one of a score's roles."""
    if role == "voice":
        return [(pitch, _sung(rng, pitch)) for pitch in range(48, 80, 3)]
    pitches = range(28, 56, 9) if role == "bass" else range(40, 90, 9)
    brightness = np.exp(rng.uniform(np.log(2), np.log(8 if role == "bass" else 25)))
    if role in ("guitar", "driven") or (role != "pad" and rng.random() < 0.55):
        return [(pitch, _plucked(rng, pitch, brightness)) for pitch in pitches]
    harmonics = np.arange(1, 41)
    levels = np.exp(rng.normal(0, 0.5, 40) - harmonics / brightness) / harmonics
    attack_s = rng.uniform(0.03, 0.3) if role == "pad" else rng.uniform(0.001, 0.015)
    sustain = 1 if role == "pad" else rng.uniform(0.1, 1)
    envelope = np.minimum(_TIME / attack_s, sustain + (1 - sustain) * np.exp(-_TIME / 0.15))
    detune = 1 + rng.choice([0, 0.002, 0.007])
    return [
        (pitch, _normalised((_periodic(levels, hz) + _periodic(levels, hz * detune)) * envelope))
        for pitch in pitches
        for hz in [_hz(pitch)]
    ]


def _hz(pitch: float) -> float:
    return 440 * 2 ** ((pitch - 69) / 12)


def _normalised(wave: np.ndarray) -> np.ndarray:
    return (wave / np.abs(wave).max()).astype(np.float32)


def _periodic(levels: np.ndarray, hz: float, wobble: np.ndarray | float = 0) -> np.ndarray:
    cycle = np.fft.irfft(np.append(0, -1j * levels[: int(16000 / hz)]), 4096)
    phase = np.cumsum(np.ones(_TIME.size) + wobble) * hz / RATE
    return cycle[(phase * cycle.size).astype(int) % cycle.size]


def _plucked(rng: Generator, pitch: float, brightness: float) -> np.ndarray:
    """A string whose upper partials die first, with the noise of the pick."""
    hz, decay_s = _hz(pitch), rng.uniform(0.5, 1.8)
    harmonics = np.arange(1, 61)
    levels = np.sin(np.pi * harmonics * rng.uniform(0.08, 0.25)) / harmonics
    wave = sum(
        _periodic(levels * np.exp(-harmonics / (brightness * width)), hz * stretch)
        * np.exp(-_TIME * width / decay_s)
        for width, stretch in ((0.5, 1), (2, 1.0008), (8, 1.002))
    )
    pick = convolve(noise(rng, 2048), tone(rng, 4, 70, 250 * brightness))
    string = _normalised(np.asarray(wave) * np.minimum(_TIME / rng.uniform(0.001, 0.008), 1))
    string[:2048] += _normalised(pick) * np.exp(-_TIME[:2048] / 0.01) * rng.uniform(0, 0.4)
    return string


def _sung(rng: Generator, pitch: float) -> np.ndarray:
    """A syllable: perhaps a consonant, then a vowel that scoops up to its note."""
    hz = _hz(pitch)
    partials_hz = hz * np.arange(1, 61)[:, None]
    formants_hz = rng.uniform([280, 850, 2400], [800, 2200, 3200])
    levels = (1 / (1 + ((partials_hz - formants_hz) / 110) ** 2)) @ [1, 0.5, 0.15]
    levels += 0.4 * (hz / partials_hz[:, 0]) ** 2
    wobble = 0.015 * np.sin(2 * np.pi * rng.uniform(4.5, 6.5) * _TIME) - 0.1 * np.exp(-_TIME / 0.05)
    vowel = _normalised(_periodic(levels, hz, wobble) * np.minimum(_TIME / 0.03, 1))
    frames = int(rng.uniform(0.02, 0.1) * RATE)
    hiss = _normalised(convolve(noise(rng, frames), tone(rng, 5, rng.uniform(1000, 6000), 10000)))
    return np.append(hiss * np.hanning(frames) * rng.uniform(0, 0.5), vowel).astype(np.float32)
