"""What a closed kit-piece knob does to each piece, on kits that were not trained on."""

from argparse import Namespace

import numpy as np

import rtsep
from bench.quality import treble
from bench.report import needed, table
from bench.songs import Song
from presets.recipe import material, mixtures
from rtsep.metrics import ratio_db

_PIECES, _CLIPS, _RATE, _WHISPER = ("kick", "snare", "cymbals"), 60, 44100, 1e-4


def run(_songs: list[Song], options: Namespace) -> None:
    sounds = material.gather(needed(options.corpus, "--corpus"), held_out=True)
    drawn = (
        mixtures.draw(np.random.default_rng(seed), sounds, 6 * _RATE, solos=False)
        for seed in range(_CLIPS)
    )
    clips = [np.vstack([clip.pieces, clip.rest]) for clip in drawn if clip.pieces_known]
    header = ["closed knob", *_PIECES, "toms and percussion", "band", "band above 2 kHz"]
    for title, band in (("in a band", 1), ("drums alone", 0)):
        stems = [clip * np.array([1, 1, 1, 1, band], "f")[:, None] for clip in clips]
        rows = []
        for piece in _PIECES:
            changes = np.ma.masked_invalid([_changes(clip, piece) for clip in stems]).mean(axis=0)
            rows.append([f"{piece}_db", *changes.tolist()[: 4 + 2 * band]])
        table(
            f"Change in level in dB, {title}: {len(clips)} mixtures", header[: 5 + 2 * band], rows
        )


def _changes(stems: np.ndarray, piece: str) -> list[float]:
    """All channels share one mask. So a stem on a spare channel, too quiet to sway that mask, comes
    out with just what the knob did to it inside the mixture."""
    channels = np.vstack([stems.sum(axis=0), 0 * stems[0], _WHISPER * stems])
    engine = rtsep.Engine(_RATE, len(channels))
    setattr(engine, f"{piece}_db", -60)
    out = engine.process(channels)[2:] / _WHISPER
    changes = [
        ratio_db(after, before) if ratio_db(before, stems[:4]) > -30 else np.nan
        for after, before in zip(out, stems, strict=True)
    ]
    high = ratio_db(treble(out[4], _RATE), treble(stems[4], _RATE)) if stems[4].any() else np.nan
    return [*changes, high]
