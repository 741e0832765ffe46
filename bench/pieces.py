"""The kit pieces as stems, and what a closed knob does to each, on kits not trained on."""

from argparse import Namespace

import numpy as np
from scipy.signal import butter, sosfiltfilt

import rtsep
from bench.quality import treble, true_stem_mask
from bench.report import needed, table
from bench.songs import Song
from presets.recipe import material, mixtures
from rtsep.dsp.constants import LATENCIES, OFFLINE
from rtsep.metrics import ratio_db, sdr_db

_PIECES, _CLIPS, _RATE, _WHISPER = ("kick", "snare", "cymbals"), 60, 44100, 1e-4


def run(_songs: list[Song], options: Namespace) -> None:
    sounds = material.gather(needed(options.corpus, "--corpus"), held_out=True)
    drawn = (
        mixtures.draw(np.random.default_rng(seed), sounds, 6 * _RATE, solos=False)
        for seed in range(_CLIPS)
    )
    clips = [np.vstack([clip.pieces, clip.rest]) for clip in drawn if clip.pieces_known]
    _stems(clips)
    header = ["closed knob", *_PIECES, "toms and percussion", "band", "band above 2 kHz"]
    cases = (("live", "in a band", 1), ("live", "drums alone", 0), ("offline", "in a band", 1))
    for latency, title, band in cases:
        stems = [clip * np.array([1, 1, 1, 1, band], "f")[:, None] for clip in clips]
        rows = []
        for piece in _PIECES:
            changes = np.ma.masked_invalid([_changes(clip, piece, latency) for clip in stems])
            rows.append([f"{piece}_db", *changes.mean(axis=0).tolist()[: 4 + 2 * band]])
        title = f"Change in level in dB at {latency}, {title}: {len(clips)} mixtures"
        table(title, header[: 5 + 2 * band], rows)


def _stems(clips: list[np.ndarray]) -> None:
    """A piece is scored where it is within 20 dB of the whole kit."""

    def means(estimates: list[np.ndarray]) -> list[float]:
        scores = [
            [
                sdr_db(true, own) if ratio_db(true, clip[:4].sum(axis=0)) > -20 else np.nan
                for true, own in zip(clip[:4], found, strict=True)
            ]
            for clip, found in zip(clips, estimates, strict=True)
        ]
        by_piece = np.nanmean(scores, axis=0)
        return [*by_piece.tolist(), float(by_piece.mean())]

    rows = []
    for latency in (*LATENCIES, OFFLINE):
        separator = rtsep.Separator(latency=latency)
        found = [np.array(separator.split_pieces(clip.sum(axis=0), _RATE)[:4]) for clip in clips]
        rows.append([latency, *means(found)])
        rows.append(["by frequency", *means([_by_frequency(own.sum(axis=0)) for own in found])])
    shared = [
        _by_true_pieces(own.sum(axis=0), clip[:4]) for own, clip in zip(found, clips, strict=True)
    ]
    rows.append(["offline's drums, by the true pieces' mask", *means(shared)])
    table("Each piece's SDR in dB", ["split", *_PIECES, "percussion", "mean"], rows)


def _by_frequency(drums: np.ndarray) -> np.ndarray:
    """Crossovers at 150 Hz and 3 kHz, the best of several. No range is the percussion's own."""
    low, middle = (sosfiltfilt(butter(4, hz, fs=_RATE, output="sos"), drums) for hz in (150, 3000))
    return np.stack([low, middle - low, drums - middle, 0 * drums])


def _by_true_pieces(drums: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """About the best that any sharing out of this drum stem can do."""
    others = pieces.sum(axis=0) - pieces
    return true_stem_mask(pieces, others, np.tile(drums, (len(pieces), 1)))


def _changes(stems: np.ndarray, piece: str, latency: str) -> list[float]:
    """All channels share one mask. So a stem on a spare channel, too quiet to sway that mask, comes
    out with just what the knob did to it inside the mixture."""
    channels = np.vstack([stems.sum(axis=0), 0 * stems[0], _WHISPER * stems])
    separator = rtsep.Separator(latency=latency)
    setattr(separator, f"{piece}_db", -60)
    out = separator(channels, _RATE)[2:] / _WHISPER
    changes = [
        ratio_db(after, before) if ratio_db(before, stems[:4]) > -30 else np.nan
        for after, before in zip(out, stems, strict=True)
    ]
    high = ratio_db(treble(out[4], _RATE), treble(stems[4], _RATE)) if stems[4].any() else np.nan
    return [*changes, high]
