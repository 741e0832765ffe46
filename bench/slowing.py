"""Whether the player keeps each hit whole and in time at other speeds, on the songs with onsets.

A hit is looked at in the envelope of the output's slope, which shows a stick's attack. It is

    weakened   if its peak is 6 dB under what it was at full speed
    doubled    if it has a further attack within 60 ms, over a dip of 6 dB, where full speed had
               none over a dip of 5 dB
    in time    if its attack is within 10 ms of where the speed puts the one at full speed
"""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import find_peaks

import rtsep
from bench.report import cpu_seconds, table
from bench.songs import Song
from rtsep.live.player.stretch import LEAD_S, stretched
from rtsep.methods import onset_tables

_SPEEDS = (0.5, 0.7, 1.2, 1.5)
_BLOCK_S = 0.001
_SEARCH, _ECHO = 30, 60
"""In blocks."""


def run(songs: list[Song], _options: Namespace) -> None:
    header = ["heard", "speed", "hits", "doubled", "weakened", "within 10 ms", "times real time"]
    table("Hits at other speeds", header, _rows([song for song in songs if song.onsets]))


def _rows(songs: list[Song]) -> Iterator[list[Any]]:
    rate, separator = songs[0].rate, rtsep.Separator(latency="offline")
    times_s = [_times_s(song) for song in songs]
    cases = {
        "the song, with the band muted": (lambda drums, rest: drums + rest, (1, 0)),
        "the song": (lambda drums, rest: drums + rest, (1, 1)),
        "a recording of the drums alone": (lambda drums, _: drums, (1, 1)),
    }
    for name, (played, faders) in cases.items():
        separated = [np.stack(separator.split(played(*song.stems()), rate)) for song in songs]
        for speed in _SPEEDS:
            found, cpu_s, heard_s = [], 0.0, 0.0
            for stems, own_times_s in zip(separated, times_s, strict=True):
                lead = np.zeros_like(stems[..., : int(LEAD_S * rate)])
                spent, pieces = cpu_seconds(
                    list, stretched([lead, stems], stems.shape[1], speed, rate)
                )
                before, after = (
                    np.tensordot(faders, audio, 1) for audio in (stems, np.concatenate(pieces, 2))
                )
                found += judged(before, after, own_times_s, speed, rate)
                cpu_s, heard_s = cpu_s + spent, heard_s + after.shape[1] / rate
            shares = (f"{share:.1%}" for share in np.mean(found, axis=0))
            yield [name, speed, len(found), *shares, f"{heard_s / cpu_s:.0f}"]


def _times_s(song: Song) -> np.ndarray:
    """Pieces that are struck together are one hit."""
    assert song.onsets
    times_s = np.sort([time_s for time_s, _ in onset_tables.hits(song.onsets.read_text("utf-8"))])
    return times_s[np.diff(times_s, prepend=-1) > 0.03]


def judged(
    before: np.ndarray, after: np.ndarray, times_s: np.ndarray, speed: float, rate: int
) -> list[tuple[bool, bool, bool]]:
    """Doubled, weakened and in time, for each hit that has an attack at full speed."""
    block, found = round(_BLOCK_S * rate), []
    old, new = _envelope(before, block), _envelope(after, block)
    for at in np.round(times_s * rate / block).astype(int):
        if not (hit := _attack(old, at)) or hit[1] < 2 * old[max(hit[0] - 20, 0) : hit[0] - 5].max(
            initial=0
        ):
            continue
        due = round(hit[0] / speed)
        if moved := _attack(new, due):
            is_doubled = _attacks(new, moved[0], hit[1], 1, 6) > _attacks(
                old, *hit, max(speed, 1), 5
            )
            found.append((is_doubled, moved[1] < hit[1] / 2, abs(moved[0] - due) <= 10))
    return found


def _envelope(audio: np.ndarray, block: int) -> np.ndarray:
    slope = np.abs(np.diff(audio)).max(axis=0)
    peaks = slope[: slope.size // block * block].reshape(-1, block).max(axis=1)
    return np.asarray(maximum_filter1d(peaks, 5, origin=2))


def _attack(envelope: np.ndarray, at: int) -> tuple[int, float] | None:
    """Where the highest peak near `at` first reaches 70% of its height, and that height."""
    if not _ECHO + _SEARCH <= at < envelope.size - _ECHO - _SEARCH:
        return None
    near = envelope[at - _SEARCH : at + _SEARCH]
    return at - _SEARCH + int(np.argmax(near >= 0.7 * near.max())), float(near.max())


def _attacks(envelope: np.ndarray, at: int, height: float, speed: float, dip_db: float) -> int:
    """Peaks within 6 dB of the hit's, each of which stands `dip_db` over the dip beside it.

    They are counted in as much of the music as passes in 90 ms at this `speed`.
    """
    near = np.log2(envelope[at - round(_SEARCH * speed) : at + round(_ECHO * speed)] + 1e-9)
    return len(
        find_peaks(
            np.pad(near, 1, constant_values=-30), np.log2(height / 2), prominence=dip_db / 6
        )[0]
    )
