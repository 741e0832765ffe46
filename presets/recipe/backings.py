"""Renders backing tracks without drums, each with the beat that it was played to."""

import pickle
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from presets.recipe.material import Groove, Material
from presets.recipe.mixtures import excerpt, instrument, part_of, pick
from rtsep.learn.synth import mixing, score, studio
from rtsep.learn.synth.sampler import play_notes
from rtsep.learn.synth.score import Hit, Part, Score
from rtsep.learn.synth.studio import RATE, rms
from rtsep.store import storage

SECONDS = 16.5
_GENRE_SHARES = {"rock": 0.38, "pop": 0.27, "electronic": 0.15, "jazz": 0.11, "world": 0.09}


class Backing(NamedTuple):
    genre: str
    hits: list[Hit]
    sixteenth_s: float
    """0 where the tempo is not known."""
    bar_s: float
    """When a bar starts."""
    tracks: np.ndarray
    """The bass, and two groups of the other players, as (3, frames) in half precision."""


def render(rng: Generator, material: Material) -> Backing:
    genre = str(rng.choice([*_GENRE_SHARES], p=[*_GENRE_SHARES.values()]))
    sixteenth_s = bar_s = 0.0
    if genre == "rock" and rng.random() < 0.15:
        music = excerpt(rng, pick(rng, material.songs), SECONDS)
    else:
        if genre != "electronic" and rng.random() < 0.55:
            grooves = [groove for groove in material.grooves if groove.genre == genre]
            times_s, music = _to_a_drummer(rng, pick(rng, grooves))
        else:
            times_s = score.grid(rng, genre, SECONDS)
            music = score.arrange(rng, genre, times_s)
        sixteenth_s, bar_s = float(np.diff(times_s).mean()), float(times_s[0])

    tracks = np.zeros((3, int(SECONDS * RATE)), np.float32)
    for index, part in enumerate(music.parts or [Part("voice", [])]):
        track = _track(rng, material, genre, part, tracks.shape[1])
        tracks[0 if part.role == "bass" else 1 + index % 2] += track
    tracks /= rms(tracks.sum(axis=0))
    return Backing(genre, music.hits, sixteenth_s, bar_s, tracks.astype(np.float16))


def _to_a_drummer(rng: Generator, groove: Groove) -> tuple[np.ndarray, Score]:
    """The band follows the drummer's own timing, swing included, and the bass may take the kick."""
    bar_s = 16 * groove.sixteenth_s
    spare_bars = int((groove.hits[-1].start_s - SECONDS) / bar_s)
    start_s = rng.integers(max(spare_bars, 1)) * bar_s
    times_s = np.arange((int(SECONDS / bar_s) + 2) * 16 + 1) * groove.sixteenth_s
    hits = [
        hit._replace(start_s=hit.start_s - start_s)
        for hit in groove.hits
        if -1 < hit.start_s - start_s < SECONDS
    ]
    kicks = np.zeros(times_s.size - 1)
    for hit in sorted(hits, key=lambda hit: hit.velocity + (hit.drum == "kick")):
        if (step := round(hit.start_s / groove.sixteenth_s)) >= 0:
            times_s[step] = hit.start_s
            kicks[step] = max(hit.velocity, 0.6) if hit.drum == "kick" else 0
    parts = score.arrange(rng, groove.genre, times_s, kicks if kicks.any() else None).parts
    loudest = max((hit.velocity for hit in hits), default=1)
    return times_s, Score([hit._replace(velocity=hit.velocity / loudest) for hit in hits], parts)


def _track(rng: Generator, material: Material, genre: str, part: Part, frames: int) -> np.ndarray:
    takes = {
        "voice": (1.0, ["voice"]),
        "bass": (0.25, ["bass", "low_guitar"]),
        "driven": (0.45, ["driven", "guitar", "guitar"]),
        "guitar": (0.45, ["guitar", "guitar", "pitched"]),
    }
    chance, shelves = takes.get(part.role, (0.3, ["pitched"]))
    shelf = pick(rng, [shelf for shelf in shelves if material.stems[shelf]])
    if rng.random() < chance and (genre != "electronic" or part.role != "bass"):
        track = part_of(rng, material.stems[shelf], frames)
        driven = part.role == "driven" and shelf == "guitar"
    else:
        vibrato = rng.uniform(0, 0.015) if part.role == "lead" else 0.0
        played = instrument(rng, material, genre, part.role)
        track, driven = play_notes(rng, part.notes, played, frames, vibrato), part.role == "driven"
    if driven or (part.role in ("bass", "guitar", "keys") and rng.random() < 0.3):
        drive = np.exp(rng.uniform(0, 3.5)) if driven else rng.uniform(0.2, 1.5)
        if part.role == "bass" or rng.random() < 0.3:
            top_hz = rng.uniform(800, 2500) if part.role == "bass" else rng.uniform(3000, 7000)
            track = studio.amplifier(rng, track, drive, top_hz)
        else:
            clipped = np.tanh(track * np.float32(drive / rms(track)))
            track = studio.convolve(clipped, pick(rng, material.responses["cabinet"]))
    return mixing.channel_strip(rng, track, part.role)


def bank(folder: Path, material: Material, seeds: range) -> list[Backing]:
    """The backing of each seed, rendered unless it is in `folder`, with its tracks left there."""
    folder.mkdir(parents=True, exist_ok=True)
    found = []
    for index, seed in enumerate(seeds):
        tracks, notes = folder / f"{index}.npy", folder / f"{index}.pickle"
        if not notes.exists():
            backing = render(np.random.default_rng(seed), material)
            np.save(tracks, backing.tracks)
            with storage.whole(notes) as draft:
                draft.write_bytes(pickle.dumps(backing[:-1]))
        found.append(Backing._make([*pickle.loads(notes.read_bytes()), np.load(tracks, "r")]))
    return found
