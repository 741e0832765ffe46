"""The papers' methods beside the engine and libnmfd, and a test of each paper's main claim."""

import subprocess
import tempfile
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import rtsep
from bench.bss import Scorer
from bench.genres import genre_of
from bench.report import cpu_seconds, table
from bench.songs import Song, streamed
from rtsep.dsp.constants import LATENCIES
from rtsep.learn.synth.score import GENRES
from rtsep.methods.separation import METHODS
from rtsep.metrics import ratio_db, sdr_db

# Each claim: what it says, the row that it says is better, and the row that it says is worse.
_CLAIMS = (
    ("KAM + NMF beats KAM", "kam-nmf, binarised", "kam"),
    ("the same, with soft weights", "kam-nmf", "kam"),
    ("SPNMF beats median filtering", "spnmf", "median"),
    ("SPNMF beats RegNMF", "spnmf", "regnmf"),
    ("a genre's dictionary beats the universal one", "spnmf, own genre", "spnmf"),
    ("the same, at the same rank", "spnmf, own genre", "spnmf, mixed"),
    ("continuity helps NTF", "ntf", "ntf, no continuity"),
    ("annotated onsets beat detected ones", "simm, annotated", "simm, detected"),
    ("onsets for each drum beat joint ones", "simm, each drum", "simm, annotated"),
)
_ROWS: dict[str, dict[str, Any]] = {name: {"method": name} for name in METHODS}
_ROWS["kam-nmf, binarised"] = {"method": "kam-nmf", "binarise": True}
Scores = dict[str, dict[Song, list[float]]]


def run(songs: list[Song], options: Namespace) -> None:
    for method in METHODS:  # Nothing is timed while it compiles.
        rtsep.separate(np.zeros(4096, np.float32), 44100, method)
    rtsep.Engine(44100)
    full: Scores = defaultdict(dict)
    instrumental: Scores = defaultdict(dict)
    for song in songs:
        (drums, rest), vocals = song.stems(), song.vocals()
        for name, score in _measure(song, drums, rest, options.libnmfd, claims=vocals is None):
            full[name][song] = instrumental[name][song] = score
        if vocals is not None and ratio_db(rest - vocals, rest) < -60:  # It has no band at all.
            for scores_of_one in instrumental.values():
                scores_of_one.pop(song, None)
        elif vocals is not None:
            for name, score in _measure(song, drums, rest - vocals, None, claims=True):
                instrumental[name][song] = score

    rows = []
    for name in [
        *_ROWS,
        *(f"engine, {latency}" for latency in LATENCIES),
        *(n for n in full if "libnmfd" in n),
    ]:
        scores, without = (
            np.mean([*own[name].values()], axis=0).tolist() for own in (full, instrumental)
        )
        rows.append(
            [
                name,
                *scores[:4],
                *([""] * 4 if "libnmfd" in name else without[:4]),
                f"{1 / scores[4]:.1f}",
            ]
        )
    measures = ["SDR", "BSS SDR", "SIR", "SAR"]
    header = ["method", *measures, *(f"{name}, no vocals" for name in measures), "times real time"]
    table("Drums in dB, and speed on one core", header, rows)
    header = ["claim", "songs", "SDR gain", "BSS SDR gain", "songs that it wins, by BSS SDR"]
    table(
        "The papers' claims, without vocals",
        header,
        (_claim(instrumental, *claim) for claim in _CLAIMS),
    )


def _claim(scores: Scores, claim: str, better: str, worse: str) -> list[Any]:
    gains = np.array(
        [np.subtract(own, scores[worse][song]) for song, own in scores[better].items()]
    )
    if not gains.size:
        return [claim, 0, "", "", ""]
    return [
        claim,
        len(gains),
        *(f"{gain:+.2f}" for gain in gains.mean(axis=0)[:2]),
        (gains[:, 1] > 0).sum(),
    ]


def _variants(song: Song) -> dict[str, dict[str, Any]]:
    variants: dict[str, dict[str, Any]] = {"ntf, no continuity": {"method": "ntf", "continuity": 0}}
    if genre_of(song) in GENRES:
        variants["spnmf, own genre"] = {"method": "spnmf", "dictionary": genre_of(song)}
        variants["spnmf, mixed"] = {"method": "spnmf", "dictionary": "mixed"}
    if song.onsets:
        variants["simm, detected"] = {"method": "simm", "onsets": "detect"}
        variants["simm, annotated"] = {"method": "simm", "onsets": song.onsets}
        variants["simm, each drum"] = {"method": "simm", "onsets": song.onsets, "per_drum": True}
    return variants


def _measure(
    song: Song, drums: np.ndarray, rest: np.ndarray, libnmfd: Path | None, *, claims: bool
) -> Iterator[tuple[str, list[float]]]:
    mixture, bss, rate = drums + rest, Scorer(drums, rest), song.rate

    def scored(seconds: float, found: np.ndarray) -> list[float]:
        return [sdr_db(drums, found), *bss(found), seconds * rate / drums.shape[1]]

    for name, settings in (_ROWS | (_variants(song) if claims else {})).items():
        seconds, stems = cpu_seconds(rtsep.separate, mixture, rate, **settings)
        yield name, scored(seconds, stems.drums)
    for latency in LATENCIES:
        yield f"engine, {latency}", scored(*cpu_seconds(streamed, mixture, rate, latency=latency))
    if libnmfd:
        with tempfile.TemporaryDirectory() as folder:
            np.save(f"{folder}/in.npy", mixture)
            script = Path(__file__).with_name("libnmfd_peer.py")
            subprocess.run(
                [libnmfd, "-I", script, f"{folder}/in.npy", f"{folder}/out.npz"],
                check=True,
                capture_output=True,
            )
            with np.load(f"{folder}/out.npz") as peer:
                for name, seconds, found in zip(
                    ("kam", "kam-nmf"), peer["seconds"], peer["drums"], strict=True
                ):
                    yield f"libnmfd {name}", scored(seconds, found)
