"""How `live` does on a source alone, at other levels and rates, and late in a long stream."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np
import soxr

import rtsep
from bench.report import table
from bench.songs import Song, streamed
from rtsep.media.reading import open_audio
from rtsep.metrics import ratio_db, sdr_db


def run(songs: list[Song], options: Namespace) -> None:
    table("A source alone", ["input", "measure", "dB"], _alone(songs, options))
    table("Drums SDR in other conditions", ["condition", "dB", "change"], _conditions(songs))
    table("Long streams", ["stream", "at the start", "at the end", "change"], _long_streams(songs))


def _leak_db(audio: np.ndarray, rate: int) -> float:
    return ratio_db(streamed(audio, rate), audio)


def _alone(songs: list[Song], options: Namespace) -> Iterator[list[Any]]:
    leak = "level in the drum stem"
    yield ["band", leak, np.mean([_leak_db(song.stems()[1], song.rate) for song in songs])]
    scores = [sdr_db(drums := song.stems()[0], streamed(drums, song.rate)) for song in songs]
    yield ["drums", "SDR", np.mean(scores)]
    sung = [(song.vocals(), song.rate) for song in songs]
    if leaks := [
        _leak_db(voice, rate) for voice, rate in sung if voice is not None and voice.any()
    ]:
        yield [f"singing ({len(leaks)} songs)", leak, np.mean(leaks)]
    for path in options.corpus.glob("voice/librispeech-5703*") if options.corpus else ():
        speech = open_audio(path)
        yield ["speech (one reader, not trained on)", leak, _leak_db(speech.read(), speech.rate)]


def _conditions(songs: list[Song]) -> Iterator[list[Any]]:
    def score(song: Song, gain: float, rate: int | None) -> float:
        drums, rest = (
            soxr.resample(s.T * gain, song.rate, rate or song.rate).T for s in song.stems()
        )
        return sdr_db(drums, streamed(drums + rest, rate or song.rate))

    usual = np.mean([song.sdr() for song in songs])
    yield ["as they are", usual, ""]
    changes = {"40 dB quieter": (0.01, None)} | {
        f"{k} kHz": (1, 1000 * k) for k in (48, 96, 192, 32, 16, 8)
    }
    for name, (gain, rate) in changes.items():
        mean = np.mean([score(song, gain, rate) for song in songs])
        yield [name, mean, f"{mean - usual:+.2f}"]


def _long_streams(songs: list[Song]) -> Iterator[list[Any]]:
    """The songs in a loop for an hour, and the drums of each alone for five minutes."""
    rate = songs[0].rate
    mono = [
        [stem.mean(axis=0, keepdims=True)[:, : 60 * rate] for stem in song.stems()]
        for song in songs
    ]

    def score(engine: rtsep.Engine, drums: np.ndarray, rest: np.ndarray) -> float:
        delay = engine.latency_samples
        return sdr_db(drums[:, :-delay], engine.split(drums + rest).drums[:, delay:])

    engine, played = rtsep.Engine(rate, 1), 0
    fresh = np.mean([score(rtsep.Engine(rate, 1), *stems) for stems in mono])
    while played < 3600 * rate:
        first_pass = not played
        late = np.mean([score(engine, *stems) for stems in mono])
        played += sum(drums.shape[1] for drums, _ in mono)
        if first_pass:
            early = late
    yield [
        "all songs in a loop for an hour, against a fresh engine for each",
        fresh,
        late,
        f"{late - fresh:+.2f}",
    ]
    yield ["the same, against its own first pass", early, late, f"{late - early:+.2f}"]

    starts, ends = [], []
    for drums, rest in mono:
        engine = rtsep.Engine(rate, 1)
        solo = [score(engine, drums, 0 * rest) for _ in range(1 + 300 * rate // drums.shape[1])]
        starts.append(solo[0])
        ends.append(solo[-1])
    start, end = np.mean(starts), np.mean(ends)
    yield ["a five-minute drum solo", start, end, f"{end - start:+.2f}"]
