"""What is left with the drums off: at each `depth`, and under the presets that promise a cut."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import rtsep
from bench.quality import true_stem_mask
from bench.report import table
from bench.songs import Song
from rtsep.metrics import ratio_db, sdr_db

_OCTAVES_HZ, _WHISPER = 1000 * 2.0 ** np.arange(-4, 5), 1e-4
_DEPTHS, _LATENCIES = (0, 0.25, 0.5, 0.75, 1), ("live", "offline")
_TREBLE_HZ = 5000


def run(songs: list[Song], options: Namespace) -> None:
    trade = {
        (latency, depth): np.mean(
            [
                _heard(song, *_left(song, "drumless", latency=latency, depth=depth))
                for song in songs
            ],
            0,
        )
        for latency in _LATENCIES
        for depth in _DEPTHS
    }
    ideal = np.mean([_heard(song, *_left_by_true_stems(song)) for song in songs], 0)
    header = ["separator", "depth", "drums, A", "band, A", "band's SDR, A", "drums", "band"]
    header += [f"band at {hz:.0f} Hz" for hz in _OCTAVES_HZ]
    rows = [[*key, *figures] for key, figures in trade.items()] + [["true-stem mask", "", *ideal]]
    table("Change in level with the drums off, in dB", header, rows)
    header = ["preset", "drums under 2 kHz", "drums above 5 kHz", "band above 5 kHz", "band, A"]
    table("Change in level, less the preset's volume, in dB", header, _presets(songs))
    if options.picture:
        _draw(trade, options.picture)


def _left(song: Song, preset: str, **options: Any) -> list[np.ndarray]:
    """Each stem rides along on spare channels, too quiet to sway what is done to all of them."""
    drums, rest = song.stems()
    mixture = np.pad(drums + rest, [(0, len(drums) % 2), (0, 0)])
    channels = np.vstack([mixture, _WHISPER * drums, _WHISPER * rest])
    out = rtsep.Separator(preset, **options)(channels, song.rate)
    return np.split(out[len(mixture) :] / _WHISPER, 2)


def _left_by_true_stems(song: Song) -> list[np.ndarray]:
    drums, rest = song.stems()
    return [stem - true_stem_mask(drums, rest, stem) for stem in (drums, rest)]


def _a_weights(hz: np.ndarray) -> np.ndarray:
    """IEC 61672's curve, but for its level at 1 kHz, which no ratio depends on."""
    square = hz**2
    middle = np.sqrt((square + 107.7**2) * (square + 737.9**2))
    return np.asarray(square**2 / ((square + 20.6**2) * middle * (square + 12194**2)) * 12194**2)


def _spectra(song: Song, left: np.ndarray, band: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies, and (drums, rest, what is left of each; channels, bins)."""
    spectra = np.fft.rfft(np.stack([*song.stems(), left, band]).astype(float))
    return np.fft.rfftfreq(left.shape[1], 1 / song.rate).clip(1), spectra


def _heard(song: Song, *left: np.ndarray) -> list[float]:
    hz, spectra = _spectra(song, *left)
    drums, rest, of_drums, of_rest = (each.view(float) for each in spectra * _a_weights(hz))
    weighted = [ratio_db(of_drums, drums), ratio_db(of_rest, rest), sdr_db(rest, of_rest)]
    drums, rest, of_drums, of_rest = np.abs(spectra)
    octave = np.round(np.log2(hz / _OCTAVES_HZ[0]))
    by_octave = [ratio_db(of_rest[:, octave == n], rest[:, octave == n]) for n in range(9)]
    return [*weighted, ratio_db(of_drums, drums), ratio_db(of_rest, rest), *by_octave]


def _presets(songs: list[Song]) -> Iterator[list[Any]]:
    for preset in ("in-ear", "singer"):
        found = []
        for song in songs:
            hz, spectra = _spectra(song, *_left(song, preset, output_db=0))
            drums, rest, of_drums, of_rest = np.abs(spectra)
            low, high, weights = hz < 2000, hz > _TREBLE_HZ, _a_weights(hz)
            pairs = [(of_drums * low, drums * low), (of_drums * high, drums * high)]
            pairs += [(of_rest * high, rest * high), (of_rest * weights, rest * weights)]
            found.append([ratio_db(*pair) for pair in pairs])
        yield [preset, *np.mean(found, 0)]


def _draw(trade: dict[tuple[str, float], np.ndarray], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.4), dpi=110, layout="constrained")
    axes = figure.subplots()
    for latency in _LATENCIES:
        drums, band = np.transpose([trade[latency, depth][:2] for depth in _DEPTHS])
        axes.plot(-drums, -band, "o-", label=latency)
        for depth, place in zip(_DEPTHS, zip(-drums, -band, strict=True), strict=True):
            offset = (-16, 6) if latency == "live" else (4, -13)
            axes.annotate(f"{depth:g}", place, xytext=offset, textcoords="offset points")
    axes.set_xlabel("taken from the drums, dB(A)")
    axes.set_ylabel("taken from the band, dB(A)")
    axes.set_title("The drums off, at each depth")
    axes.margins(0.08, 0.12)
    axes.set_ylim(0)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path)
