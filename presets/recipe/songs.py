"""Makes a song that was never heard before: a rendered backing, and new drums played to it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from presets.recipe import hard_cases
from presets.recipe.backings import SECONDS, Backing
from presets.recipe.material import Material
from presets.recipe.mixtures import drum_kit, pick
from rtsep.learn.synth import studio, voices
from rtsep.learn.synth.sampler import PIECE_OF, play_hits
from rtsep.learn.synth.score import Hit
from rtsep.learn.synth.studio import RATE, rms

HELD_OUT_FRAMES = 4608 * 128
"""13 s, which is as long as the engine remembers."""
_PIECE_DB, _PIECE_LOW_HZ = np.array([0, -1, -11, -3]), (28, 80, 250, 45)
_JAZZ_PIECE_DB = np.array([-3, -1, -6, -3])
_LOOP_CHANCE = {"electronic": 0.5, "jazz": 0.3}
_SWEPT_KICK_CHANCE = {"electronic": 0.5, "pop": 0.06}


class Song(NamedTuple):
    drums: np.ndarray
    rest: np.ndarray
    """Each is (channels, frames)."""
    pieces: np.ndarray | None
    """Kick, snare, cymbals and the others before the room, where they are known."""


def draw(
    rng: Generator,
    material: Material,
    backings: Sequence[Backing],
    frames: int,
    *,
    odd: bool,
    hard: bool = False,
) -> Song:
    """With `odd`, some have breaks, solos, noises or a narrow band, or turn into another song.

    With `hard`, the band has players from `hard_cases`, and the drums may ring.
    """
    channels = 1 + (rng.random() < 0.35)
    if odd and rng.random() < 0.09:
        return bare(rng, material, frames)
    if not odd or rng.random() > 0.14:
        return _song(rng, material, backings, channels, frames, odd, hard)
    cut = int(frames * rng.uniform(0.4, 0.7))
    one, two = (_song(rng, material, backings, channels, n, odd, hard) for n in (cut, frames - cut))
    gain = np.float32(10 ** (rng.normal(0, 3) / 20))
    return Song(
        np.hstack([one.drums, gain * two.drums]), np.hstack([one.rest, gain * two.rest]), None
    )


def held_out(material: Material, backing: Backing, number: int, *, hard: bool = False) -> Song:
    """One of the songs on which models are compared."""
    rng = np.random.default_rng(number)
    return draw(rng, material, [backing], HELD_OUT_FRAMES, odd=False, hard=hard)


def drums_alone(
    rng: Generator, material: Material, backing: Backing, channels: int, frames: int
) -> tuple[np.ndarray, np.ndarray | None]:
    """Drums for some other band, and their pieces if those are known."""
    backing = _late_in(rng, backing, frames / RATE)
    return _drums(rng, material, backing, np.zeros(2), channels, frames, rng.random() < 0.15)


def _song(
    rng: Generator,
    material: Material,
    backings: Sequence[Backing],
    channels: int,
    frames: int,
    odd: bool,
    hard: bool,
) -> Song:
    speed = 2 ** rng.uniform(-0.22, 0.22)
    backing = _late_in(rng, pick(rng, backings), frames * speed / RATE)
    hits = [hit._replace(start_s=hit.start_s / speed) for hit in backing.hits]
    silent = np.zeros(2)
    if odd and rng.random() < 0.25:
        silent = rng.uniform(-1, frames / RATE) + np.array([0, rng.uniform(1, 4)])
        hits = [hit for hit in hits if not silent[0] < hit.start_s < silent[1]]
    played = backing._replace(
        hits=hits, sixteenth_s=backing.sixteenth_s / speed, bar_s=backing.bar_s / speed
    )
    rings = hard and rng.random() < 0.4
    drums, pieces = _drums(rng, material, played, silent, channels, frames, rings)

    tracks = _tracks(rng, backings, backing, speed, frames)
    if hard:
        _add_hard_cases(rng, material, played, tracks)
    if odd and rng.random() < 0.06:
        tracks[:2] *= rng.random() < 0.7
        tracks[2] = _drone(rng, frames)
    elif odd and rng.random() < 0.06:
        tracks[2] += _crowd(rng, frames)
    elif odd and rng.random() < 0.3:
        tracks[2] += _sibilants(rng, frames) * rms(tracks[1:]) * 10 ** (rng.normal(-17, 5) / 20)
    rest = _place(rng, material, tracks[1:], np.array([1, 1]), channels, 0.6) + tracks[0]
    if backing.genre == "electronic" and drums.any() and rng.random() < 0.45:  # A side chain.
        rest *= studio.compression(rng, drums[0]) ** np.float32(rng.uniform(1, 2.5))
    drums, rest = _evened(rng, drums, rest) if odd and rng.random() < 0.7 else (drums, rest)
    return mixed(rng, drums, rest, pieces, backing.genre, odd=odd)


def mixed(
    rng: Generator,
    drums: np.ndarray,
    rest: np.ndarray,
    pieces: np.ndarray | None,
    genre: str,
    *,
    odd: bool,
) -> Song:
    """Balance two stems, and master their sum."""
    solo = rng.choice(["band", "drums", ""], p=[0.025, 0.025, 0.95]) if odd else ""
    drums_db = np.clip(rng.normal(-2 if genre == "electronic" else -5.5, 3.5), -14, 6)
    drums *= np.float32((solo != "band") * 10 ** (drums_db / 20) / max(rms(drums), 1e-4))
    rest *= np.float32((solo != "drums") / max(rms(rest), 1e-4))
    rest += studio.noise(rng, rest.shape[1]) * np.float32(10 ** rng.uniform(-5.5, -2.6))
    stems = _master(rng, np.stack([drums, rest]), odd)
    return Song(stems[0], stems[1], None if solo == "band" else pieces)


def _drums(
    rng: Generator,
    material: Material,
    beat: Backing,
    silent_s: np.ndarray,
    channels: int,
    frames: int,
    rings: bool,
) -> tuple[np.ndarray, np.ndarray | None]:
    """A kit that plays the backing's hits, or a loop that rests from and to `silent_s`."""
    pieces = None
    if rng.random() < _LOOP_CHANCE.get(beat.genre, 0.16) or not beat.hits:
        drums = _loop(rng, material, beat.genre, beat.sixteenth_s, beat.bar_s, frames)[:channels]
        if silent_s.any():
            times_s = np.arange(frames, dtype=np.float32) / RATE
            drums *= np.clip(np.maximum(silent_s[0] - times_s, times_s - silent_s[1]) * 30, 0, 1)
    else:
        pieces = _play(rng, material, beat.genre, beat.hits, frames, rings)
        drums = _place(rng, material, pieces, np.array([0, 0.1, 0.6, 0.6]), channels, 0.85)
    if rng.random() < 0.2:
        drums = studio.convolve(drums, studio.tone(rng, 1, shelf_db=rng.uniform(-14, -3)))
    if rng.random() < 0.3:
        drums *= studio.compression(rng, drums[0])
    if rng.random() < 0.2:
        drums *= _saturation(rng, drums, 4)
    return drums, pieces


def _add_hard_cases(rng: Generator, material: Material, beat: Backing, tracks: np.ndarray) -> None:
    """Another bass player, another of the others, or both. tracks: (3, frames), changed."""
    grid = hard_cases.grid(beat.hits, beat.sixteenth_s, beat.bar_s, tracks.shape[1])
    level = rms(tracks.sum(axis=0))
    has_bass = rng.random() < 0.4
    if has_bass:
        tracks[0] = hard_cases.bass(rng, material, grid) * level * 10 ** (rng.normal(-3, 3) / 20)
    if not has_bass or rng.random() < 0.4:
        tracks[1] *= rng.choice([0, 1])
        tracks[1] += hard_cases.player(rng, material, grid) * level * 10 ** (rng.normal(-4, 4) / 20)


def bare(rng: Generator, material: Material, frames: int) -> Song:
    """A few dry hits over held tones, where nothing hides a pre-echo or a tone that wavers."""
    times_s = np.arange(rng.uniform(0, 1), frames / RATE, rng.uniform(0.25, 0.9))
    times_s += rng.normal(0, rng.choice([0, 0.005]), times_s.size)
    names = rng.choice(["kick", "kick", "snare", "snare", "tom", "hat"], (rng.integers(1, 3), 2))
    hits = [
        Hit(start_s, drum, 1.0)
        for count, start_s in enumerate(times_s)
        for drum in sorted({*names[count % len(names)]})
    ]
    kit = drum_kit(rng, material, rng.choice(["electronic", "pop"]), sorted({*names.flat}))
    pieces = play_hits(rng, hits, kit, frames, rng.choice([0, 0.006]))
    drums, rest = pieces.sum(axis=0, keepdims=True), _drone(rng, frames)[None].astype(np.float32)
    drums *= np.float32(10 ** (rng.normal(0, 5) / 20) * rms(rest) / max(rms(drums), 1e-4))
    return Song(drums, rest, pieces)


def _late_in(rng: Generator, backing: Backing, seconds: float) -> Backing:
    """The backing from anywhere that leaves `seconds` of it."""
    skipped_s = rng.uniform(0, max(SECONDS - seconds, 0))
    hits = [hit._replace(start_s=hit.start_s - skipped_s) for hit in backing.hits]
    return backing._replace(
        hits=[hit for hit in hits if -1 < hit.start_s < seconds],
        bar_s=backing.bar_s - skipped_s,
        tracks=backing.tracks[:, int(skipped_s * RATE) :],
    )


def _play(
    rng: Generator, material: Material, genre: str, hits: list[Hit], frames: int, rings: bool
) -> np.ndarray:
    """No two of a drummer's strokes are alike, so a second kit is mixed into each by chance."""
    played = sorted({hit.drum for hit in hits})
    kit = drum_kit(rng, material, genre, played)
    if "kick" in kit and rng.random() < _SWEPT_KICK_CHANCE.get(genre, 0):
        kit["kick"] = [voices.swept_kick(rng)]
    if rings:
        kit = hard_cases.ringing(rng, kit)
    tracks = play_hits(rng, hits, kit, frames, 0 if genre == "electronic" else 0.006)
    if genre != "electronic" and rng.random() < 0.8:
        depth = rng.uniform(0.15, 0.6)
        strokes = [
            Hit(start_s + rng.uniform(0, 0.004), drum, velocity * depth * rng.random())
            for start_s, drum, velocity in hits
            if PIECE_OF[drum] != 2
        ]
        kit = drum_kit(rng, material, genre, [drum for drum in played if PIECE_OF[drum] != 2])
        tracks += play_hits(rng, strokes, kit, frames)
    usual_db = _JAZZ_PIECE_DB if genre == "jazz" else _PIECE_DB
    levels = 10 ** ((usual_db + rng.normal(0, 4, 4)) / 20)
    for track, level, low_hz in zip(tracks, levels, _PIECE_LOW_HZ, strict=True):
        if track.any():
            response = studio.tone(rng, 3.5, low_hz * rng.uniform(0.5, 1.5))
            if genre != "electronic" and rng.random() < 0.5:
                response = _with_a_shell(rng, response)
            track[:] = studio.convolve(track, response)
            if rng.random() < 0.2:
                track *= studio.compression(rng, track)
            loudest = np.square(track[: frames // 2048 * 2048]).reshape(-1, 2048).mean(axis=1).max()
            track *= level / np.sqrt(loudest + 1e-9)
    return tracks


def _with_a_shell(rng: Generator, response: np.ndarray) -> np.ndarray:
    """Another shell and other microphones: a short, dense ring after the direct sound."""
    ring = studio.noise(rng, response.size)
    ring *= np.exp(-np.arange(ring.size) / RATE / rng.uniform(0.002, 0.02))
    ring *= rng.uniform(0.2, 1.2) / np.linalg.norm(ring)
    ring[0] = 1
    return studio.convolve(response, ring)


def _loop(
    rng: Generator, material: Material, genre: str, sixteenth_s: float, bar_s: float, frames: int
) -> np.ndarray:
    """Recorded drums, in time with the band if both tempi are known."""
    odds = np.array([min(loop.audio.shape[1], 30.0 * RATE) for loop in material.loops])
    odds *= [1 if loop.genre == genre else 0.1 for loop in material.loops]
    loop = material.loops[rng.choice(odds.size, p=odds / odds.sum())]
    speed, start = 2 ** rng.uniform(-0.25, 0.25), rng.uniform(0, loop.audio.shape[1])
    if loop.sixteenth_s and sixteenth_s:
        speed = 2 ** ((np.log2(loop.sixteenth_s / sixteenth_s) + 0.5) % 1 - 0.5)
        start = -bar_s * speed * RATE % loop.audio.shape[1]
    played = np.stack([studio.looped(side, start, speed, frames) for side in loop.audio])
    return studio.convolve(played, studio.tone(rng, 3))


def _tracks(
    rng: Generator, backings: Sequence[Backing], own: Backing, speed: float, frames: int
) -> np.ndarray:
    """Some players are swapped for those of another backing, brought to the same beat."""
    tracks = np.empty((3, frames), np.float32)
    for row, chance in enumerate((0.15, 0.4, 0.4)):
        backing, pace = own, speed
        if own.sixteenth_s and rng.random() < chance:
            near = [one for one in backings if abs(one.sixteenth_s / own.sixteenth_s - 1) < 0.06]
            backing = _late_in(rng, pick(rng, near), frames * speed / RATE + 1.5)
            pace = speed * backing.sixteenth_s / own.sixteenth_s
            start_s = (backing.bar_s - own.bar_s * pace / speed) % (4 * backing.sixteenth_s)
            backing = backing._replace(tracks=backing.tracks[:, int(start_s * RATE) :])
        track = studio.looped(backing.tracks[row, : int(frames * pace) + 2], 0, pace, frames)
        track = _brightened(rng, track) if row else studio.convolve(track, studio.tone(rng, 3))
        tracks[row] = track * 10 ** (rng.normal(0, 3) / 20)
        if rng.random() < 0.12:  # A player comes in late, or drops out.
            edge = np.arange(frames, dtype=np.float32) - int(rng.integers(frames))
            tracks[row] *= np.clip(edge / float(rng.choice([-1500, 500])), 0, 1)
    return tracks


def _brightened(rng: Generator, track: np.ndarray) -> np.ndarray:
    """Sampled players are dull, and a network that knows no others takes all treble for cymbals."""
    level = rms(track)
    if rng.random() < 0.18:
        track = np.tanh(track * np.float32(np.exp(rng.uniform(-0.7, 2)) / level))
    shelf_db = rng.uniform(4, 24) * (rng.random() < 0.5)
    track = studio.convolve(track, studio.tone(rng, 3, shelf_db=shelf_db))
    return track * np.float32(level / rms(track))


def _drone(rng: Generator, frames: int) -> np.ndarray:
    hz = 50 * 120 ** (rng.random((rng.integers(1, 4), 1)) ** 1.5)
    return np.sin(2 * np.pi * hz * np.arange(frames) / RATE).sum(axis=0) * rng.uniform(0.2, 1)


def _crowd(rng: Generator, frames: int) -> np.ndarray:
    """Noise that swells and has no attack: a crowd, the wind, a riser or a tape's hiss."""
    low_hz = np.exp(rng.uniform(np.log(30), np.log(3000)))
    response = studio.tone(rng, 4, low_hz, low_hz * np.exp(rng.uniform(1, 5)))
    noise = studio.convolve(studio.noise(rng, frames), response)
    knots = 10 ** (rng.normal(-12, rng.uniform(0, 6), rng.integers(2, 12)) / 20)
    return (
        noise
        / rms(noise)
        * np.interp(np.linspace(0, knots.size - 1, frames), range(knots.size), knots)
    )


def _sibilants(rng: Generator, frames: int) -> np.ndarray:
    """A singer's "s" and "sh", of which the recorded voices have few. A hi-hat opens faster."""
    track = np.zeros(frames + RATE, np.float32)
    responses = [
        studio.tone(rng, 4, hz, 2.5 * hz) for hz in rng.uniform([1800, 4000], [4000, 8000])
    ]
    for start in rng.integers(frames, size=1 + int(frames / RATE * rng.uniform(0.5, 2.5))):
        rise_s, fall_s = rng.uniform([0.025, 0.015], [0.1, 0.12])
        times_s = np.arange(int((rise_s + fall_s) * RATE)) / RATE
        swell = np.sin(np.interp(times_s, [0, rise_s, rise_s + fall_s], [0, np.pi / 2, np.pi]))
        hiss = studio.convolve(studio.noise(rng, swell.size), pick(rng, responses))
        track[start:][: swell.size] += hiss * swell ** rng.uniform(1, 2) * rng.lognormal(0, 0.5)
    return track[:frames] / rms(track[:frames])


def _evened(rng: Generator, drums: np.ndarray, rest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shelve the stems towards the same brightness, as a mixing engineer would.

    Left to chance, one of them has the treble to itself in most songs, which teaches little.
    """
    over_db = _brightness_db(drums) - _brightness_db(rest) - rng.normal(-1.5, 4)
    share = rng.uniform(0.3, 0.7)
    drums_db, rest_db = np.clip([-share * over_db, (1 - share) * over_db], -16, 16) * 1.25
    return (
        studio.convolve(drums, studio.tone(rng, 0, shelf_db=drums_db)),
        studio.convolve(rest, studio.tone(rng, 0, shelf_db=rest_db)),
    )


def _brightness_db(audio: np.ndarray) -> float:
    """The level above 2 kHz, against the whole."""
    return float(20 * np.log10(rms(audio[0] - _low_passed(audio[0], 2000)) / rms(audio[0])))


def _place(
    rng: Generator,
    material: Material,
    tracks: np.ndarray,
    widths: np.ndarray,
    channels: int,
    room_chance: float,
) -> np.ndarray:
    """Pan the tracks, and put them in a room, which each side hears in its own way."""
    pans = widths * rng.uniform(-1, 1, len(tracks)) * (channels - 1)
    sides = np.array([1 - pans, 1 + pans][:channels], np.float32) @ tracks
    if rng.random() < room_chance:
        wet_db = rng.uniform(-20, 0)
        for side in sides:
            response = studio.room(rng, wet_db)
            if rng.random() < 0.6:
                response = pick(rng, material.responses["room"])
                response = response * (10 ** (wet_db / 20) / np.linalg.norm(response))
                response = np.append(np.eye(1, int(rng.integers(1, 400))), response)
            side[:] = studio.convolve(side, response)
    return sides


def _saturation(rng: Generator, audio: np.ndarray, most: float) -> np.ndarray:
    """The gain of a soft clipper at each sample. Applied to stems, it keeps their sum."""
    level = np.abs(audio) + np.float32(1e-9)
    level *= np.float32(rng.uniform(1, most) / level.max())
    return np.asarray(np.tanh(level) / level)


def _master(rng: Generator, stems: np.ndarray, odd: bool) -> np.ndarray:
    if rng.random() < 0.3:
        stems *= studio.compression(rng, stems[:, 0].sum(axis=0))
    if rng.random() < 0.2:
        stems *= _saturation(rng, stems.sum(axis=0), 2.5)
    if odd and rng.random() < 0.08:  # Old records and lossy codecs lack the top octaves.
        return _low_passed(stems, rng.choice([3900, 5400, 7800, 10800, 15500, 15500]))
    return stems


def narrowed(song: Song, top_hz: float) -> Song:
    return Song(_low_passed(song.drums, top_hz), _low_passed(song.rest, top_hz), None)


def _low_passed(audio: np.ndarray, top_hz: float) -> np.ndarray:
    top = 2 * top_hz / RATE
    response = top * np.sinc(top * np.arange(-100, 101)) * np.kaiser(201, 9)
    return np.roll(studio.convolve(audio, response), -100, axis=-1)
