"""Turns played parts into stems, the way a random engineer on a random day might."""

import numpy as np
from numpy.random import Generator

from rtsep.learn.synth import studio
from rtsep.learn.synth.sampler import Instrument, Kit, play_hits, play_notes
from rtsep.learn.synth.score import Hit, Part

_PIECE_DB = np.array([0, -1, -11, -3])
_PIECE_LOW_HZ = (30, 80, 250, 45)
_ROLE_DB = {"bass": 1, "driven": 0, "guitar": -2, "keys": -3, "pad": -6, "lead": -3, "voice": 0}


def drum_tracks(rng: Generator, hits: list[Hit], kit: Kit, frames: int) -> np.ndarray:
    """Play a kit and mix it: kick, snare, cymbals and other pieces, shaped (4, frames)."""
    tracks = play_hits(rng, hits, kit, frames)
    levels = 10 ** ((_PIECE_DB + rng.normal(0, 4, 4)) / 20)
    for track, level, low_hz in zip(tracks, levels, _PIECE_LOW_HZ, strict=True):
        if track.any():
            track[:] = studio.convolve(track, studio.tone(rng, 3.5, low_hz * rng.uniform(0.5, 1.5)))
            if rng.random() < 0.25:
                track *= studio.compression(rng, track)
            loudest = np.square(track[: frames // 2048 * 2048]).reshape(-1, 2048).mean(axis=1).max()
            track *= level / np.sqrt(loudest + 1e-9)
    if rng.random() < 0.8:
        tracks = studio.convolve(tracks, studio.room(rng, rng.uniform(-20, -1)))
    if rng.random() < 0.35:
        tracks *= studio.compression(rng, tracks.sum(axis=0))
    if rng.random() < 0.2:
        bus = np.abs(tracks.sum(axis=0)) + 1e-9
        bus *= rng.uniform(1, 4) / bus.max()
        tracks *= np.tanh(bus) / bus
    return tracks


def part_track(rng: Generator, part: Part, instrument: Instrument, frames: int) -> np.ndarray:
    """Play one part, through an amplifier where its role calls for one."""
    vibrato = rng.uniform(0, 0.015) if part.role == "lead" else 0.0
    track = play_notes(rng, part.notes, instrument, frames, vibrato)
    if part.role == "driven":
        track = studio.amplifier(rng, track, np.exp(rng.uniform(0, 3.5)), rng.uniform(3000, 7000))
    elif rng.random() < 0.25:
        high_hz = rng.uniform(800, 2500) if part.role == "bass" else rng.uniform(3000, 8000)
        track = studio.amplifier(rng, track, rng.uniform(0.2, 2), high_hz)
    return channel_strip(rng, track, part.role)


def channel_strip(rng: Generator, track: np.ndarray, role: str) -> np.ndarray:
    """Equalise and compress a track, and bring it to its role's level."""
    low_hz = rng.uniform(15, 50) if role == "bass" else rng.uniform(30, 140)
    high_hz = np.exp(rng.uniform(6, 9)) if role == "bass" else 3e4
    track = studio.convolve(track, studio.tone(rng, 3.5, low_hz, high_hz))
    if rng.random() < 0.3:
        track *= studio.compression(rng, track)
    level = max(studio.rms(track), float(np.abs(track).max()) / 12)
    return track * np.float32(10 ** ((_ROLE_DB[role] + rng.normal(0, 4)) / 20) / level)


def band_track(rng: Generator, tracks: list[np.ndarray], frames: int) -> np.ndarray:
    """Sum the band. Some players come in late or drop out, and some share a room."""
    buses = np.zeros((2, frames), np.float32)
    for track in tracks:
        if rng.random() < 0.15:
            edge = (np.arange(frames) - rng.integers(frames)) / rng.choice([-1500, 500])
            track = track * np.clip(edge, 0, 1)
        buses[int(rng.random() < 0.45)] += track
    return buses[0] + studio.convolve(buses[1], studio.room(rng, rng.uniform(-18, -2)))
