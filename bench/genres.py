"""Each genre's dictionary, and `auto`, against the universal one."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from bench.report import table
from bench.songs import Song, streamed
from rtsep.learn.synth.score import GENRES
from rtsep.metrics import sdr_db

_FILED_UNDER = {
    "pop/rock": "pop",
    "country": "pop",
    "punk": "rock",
    "metal": "rock",
    "rockabilly": "rock",
    "reggae": "world",
}


def genre_of(song: Song) -> str:
    return _FILED_UNDER.get(song.genre, song.genre)


def held_out(work: Path, genre: str | None = None, **options: Any) -> float:
    """Mean SDR on the recipe's mixtures from kits, songs and voices that were not trained on."""
    audio, banks = (np.load(work / "held-out" / f"{name}.npy") for name in ("audio", "bank"))
    clips = audio[banks == 1 + GENRES.index(genre)] if genre else audio
    scores = [
        sdr_db(drums, streamed(mix[None], 44100, **options)[0]) for mix, drums in clips.astype("f")
    ]
    return float(np.mean(scores))


def run(songs: list[Song], options: Namespace) -> None:
    universal = {song: song.sdr() for song in songs}
    rows = []
    for name in (*GENRES, "auto"):
        genre = None if name == "auto" else name
        gains = {song: song.sdr(dictionary=name) - universal[song] for song in songs}
        own = [gain for song, gain in gains.items() if genre in (None, genre_of(song))]
        row = [name, len(own), f"{np.mean(own):+.2f}" if own else "none to test on"]
        row.append(f"{np.mean([*gains.values()]):+.2f}")
        if work := options.work:
            row.append(f"{held_out(work, genre, dictionary=name) - held_out(work, genre):+.2f}")
        rows.append(row)
    header = ["dictionary", "real songs of its genre", "on those", "on all songs"]
    if options.work:
        header.append("on held-out mixtures of its genre")
    table("Change in drums SDR against the universal dictionary, in dB", header, rows)
