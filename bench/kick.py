"""A made-up hip-hop song with a deep kick, and how much of that kick each method finds."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

import rtsep
from bench.report import table
from bench.songs import Song
from rtsep.methods.separation import METHODS
from rtsep.metrics import sdr_db

RATE, _STEP_S = 44100, 60 / 90 / 4


def hip_hop(ring_s: float = 0.15, bars: int = 4) -> tuple[np.ndarray, ...]:
    """The kick, the rest of the kit, and the band: keys over a bass. Each is mono."""
    rng, time = np.random.default_rng(0), np.arange(2 * RATE) / RATE
    frames = int(bars * 16 * _STEP_S * RATE)

    def played(hits: dict[int, np.ndarray], period: int = 16) -> np.ndarray:
        track = np.zeros(frames + time.size)
        for step in range(16 * bars):
            if step % period in hits:
                track[round(step * _STEP_S * RATE) :][: time.size] += hits[step % period]
        return track[:frames].astype(np.float32)

    def note(pitch: int, length_s: float, partials: int) -> np.ndarray:
        hz, shape = (
            440 * 2 ** ((pitch - 69) / 12),
            np.clip(np.minimum(time, length_s - time) / 0.02, 0, 1),
        )
        wave = sum(np.sin(2 * np.pi * hz * n * time) / n**1.5 for n in range(1, partials + 1))
        return np.asarray(wave * shape * np.exp(-time / 2))

    sweep = 2 * np.pi * 50 * (time + 0.03 * (1 - np.exp(-time / 0.02)))
    kick = 0.7 * np.sin(sweep) * np.exp(-time / ring_s)
    snare = (0.12 * rng.normal(size=time.size) + 0.2 * np.sin(1190 * time)) * np.exp(-time / 0.05)
    hat = 0.03 * np.diff(rng.normal(size=time.size + 1)) * np.exp(-time / 0.02)
    kit = played({4: snare, 12: snare}) + played({0: hat}, 2)
    chords = {0: (57, 60, 64, 67), 8: (57, 60, 64, 71), 16: (53, 57, 60, 64), 24: (55, 59, 62, 66)}
    keys = {
        at: 0.05 * np.sum([note(each, 1.3, 8) for each in chord], axis=0)
        for at, chord in chords.items()
    }
    bass = {at: 0.1 * note(chord[0] - 12, 1.2, 4) for at, chord in chords.items()}
    return played(dict.fromkeys((0, 7, 10), kick)), kit, played(keys, 32) + played(bass, 32)


def passed_db(found: np.ndarray, *parts: np.ndarray) -> list[float]:
    """The gain with which each part is in `found`, by least squares."""
    gains = np.linalg.lstsq(np.stack(parts, 1), found, rcond=None)[0]
    return [float(20 * np.log10(abs(gain) + 1e-9)) for gain in gains]


def _rows() -> Iterator[list[Any]]:
    rows: dict[str, dict[str, Any]] = {name: {"method": name} for name in METHODS}
    rows["spnmf, start=peaks"] = {"method": "spnmf", "start": "peaks"}
    rows["ntf, start=random"] = {"method": "ntf", "start": "random"}
    for name, options in rows.items():
        row: list[Any] = [name]
        for ring_s in (0.15, 0.4):
            kick, kit, band = hip_hop(ring_s=ring_s)
            found = rtsep.separate(kick + kit + band, RATE, **options).drums
            row += [*passed_db(found, kick, kit, band)[::2], sdr_db(kick + kit, found)]
        yield row


def run(_songs: list[Song], _options: Namespace) -> None:
    header = [
        f"{what}, {ring}" for ring in ("150 ms", "400 ms") for what in ("kick", "band", "SDR")
    ]
    table(
        "Gain into the drum stem, in dB, by how long the kick rings", ["method", *header], _rows()
    )
