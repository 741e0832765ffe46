"""Draws a mixture and its stems. The files stream through, so length costs no memory."""

import warnings
from itertools import chain
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from rtsep.media.reading import Source
from rtsep.store import storage

_COLUMNS, _ROWS, _RANGE_DB = 1400, 200, 70
_COLOURS = {"mixture": "#555555", "drums": "#d95f02", "harmonic": "#1b7fb8"}
_COLOURS |= {"kick": "#b2182b", "snare": "#d95f02", "cymbals": "#b8860b", "percussion": "#7b3294"}


def draw(mixture: Source, stems: dict[str, Source], path: Path) -> None:
    hz = np.geomspace(35, min(mixture.rate / 2, 18000), _ROWS)
    summaries = [_summarise(source, hz) for source in (mixture, *stems.values())]
    tallest = max(peaks.max() for peaks, _ in summaries) + 1e-6
    loudest = summaries[0][1].max() if tallest > 1e-5 else 0

    figure = Figure(figsize=(12, 1 + 2 * len(summaries)), layout="constrained")
    axes = figure.subplots(
        2 * len(summaries), 1, sharex=True, height_ratios=[1, 2.6] * len(summaries)
    )
    for name, (peaks, db), wave, plot in zip(
        ["mixture", *stems], summaries, axes[::2], axes[1::2], strict=True
    ):
        colour = _COLOURS[name]
        edges = np.linspace(0, mixture.frames / mixture.rate, peaks.size + 1)
        wave.stairs(peaks, edges, baseline=-peaks, fill=True, color=colour)
        wave.set_ylim(-tallest, tallest)
        wave.set_title(name, loc="left", color=colour, weight="bold", pad=2)
        wave.axis("off")
        image = plot.imshow(
            db.T - loudest,
            cmap="magma",
            vmin=-_RANGE_DB,
            vmax=0,
            origin="lower",
            aspect="auto",
            extent=(0, edges[-1], np.log10(hz[0]), np.log10(hz[-1])),
        )
        ticks = (
            {2: "100 Hz", 3: "1 kHz", 4: "10 kHz"} if hz[-1] > 1e4 else {2: "100 Hz", 3: "1 kHz"}
        )
        plot.set_yticks([*ticks], [*ticks.values()])
    axes[-1].set_xlabel("seconds")
    figure.colorbar(image, ax=axes, label="dB below the mixture's peak", aspect=45, pad=0.01)
    figure.suptitle(storage.readable(mixture.path.name), parse_math=False)
    with storage.whole(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(draft, format="png", dpi=100)


def _summarise(source: Source, hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each column of the picture, the peak sample and the peak level at each frequency."""
    size = 1 << int(0.04 * source.rate).bit_length()
    hop, window = size // 4, np.hanning(size).astype(np.float32)
    count = -(-source.frames // hop)
    columns = min(_COLUMNS, count)
    peaks, power = np.zeros(columns), np.zeros((columns, size // 2 + 1), np.float32)
    waiting, done = np.zeros((source.channels, size // 2), np.float32), 0
    for block in chain(source.blocks(), [np.zeros((source.channels, size), np.float32)]):
        waiting = np.concatenate([waiting, np.clip(np.nan_to_num(block), -1e5, 1e5)], axis=1)
        for _ in range(min((waiting.shape[1] - size) // hop + 1, count - done)):
            frame, column = waiting[:, :size], done * columns // count
            spectrum = np.square(np.abs(np.fft.rfft(frame * window))).sum(axis=0)
            np.maximum(power[column], spectrum, out=power[column])
            peaks[column] = max(peaks[column], np.abs(frame[:, size // 2 :][:, :hop]).max())
            waiting, done = waiting[:, hop:], done + 1
    # Tilted up by 3 dB an octave, so that the cymbals show beside the kick.
    rows = [np.interp(hz, np.fft.rfftfreq(size, 1 / source.rate), column) * hz for column in power]
    return peaks, 10 * np.log10(np.array(rows) + 1e-12)
