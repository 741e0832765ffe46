import gc
from itertools import pairwise

import numpy as np
import pytest
from pedalboard import Gain

import rtsep
from rtsep import InputError, Separator
from rtsep.engine import new_core
from rtsep.metrics import ratio_db, sdr_db
from rtsep.offline import studio_pass
from rtsep.store import dictionaries
from tests.support import mixture, music, one_error, read, splatter, tone, write_preset


def drums_of(audio, rate=44100, latency="offline", **options):
    return Separator(latency=latency, **options).split(audio, rate).drums


@pytest.fixture
def short_stretches(monkeypatch):
    """1.5 s at a time, by 1.5 s on either side."""
    monkeypatch.setattr(studio_pass, "SEGMENT", 512)
    monkeypatch.setattr(studio_pass, "CONTEXT", 512)


def played(audio, moves=(), cuts=(), rate=44100):
    """The remix, with knobs that move at frames of the output."""
    core = new_core(rate, len(audio), "offline", dictionaries.load("universal"), {"drums_db": -60})
    delay, moves, out = core.latency_samples, dict(moves), []
    padded = np.pad(audio, [(0, 0), (0, delay)])
    for start, end in pairwise(sorted({0, padded.shape[1], *cuts, *(delay + at for at in moves)})):
        core.set(moves.get(start - delay, {}))
        out.append(core.remix(padded[:, start:end]))
    return np.hstack(out)[:, delay:]


@pytest.mark.parametrize(("rate", "channels"), [(8000, 1), (32000, 3), (44100, 2), (96000, 1)])
def test_it_beats_studio_and_its_stems_sum_to_the_input(rate, channels):
    drums, rest = music(rate, channels, 6)
    stems = Separator(latency="offline").split(drums + rest, rate)
    assert sdr_db(drums + rest, stems.drums + stems.harmonic) > 120
    assert sdr_db(drums, stems.drums) > sdr_db(drums, drums_of(drums + rest, rate, "studio")) + 0.3


def test_neutral_knobs_and_bypass_leave_the_bits_alone():
    audio = mixture(seconds=1)
    assert np.array_equal(Separator(latency="offline")(audio, 44100), audio)
    bypassed = Separator(latency="offline", bypass=True, drums_db=9, kick_db=-60)
    assert np.array_equal(bypassed(audio, 44100), audio)


def test_level_and_polarity_do_not_matter():
    audio = mixture(seconds=3)[:, 4410:]
    turned = np.float32([[0.01], [-0.01]])
    assert sdr_db(drums_of(audio), drums_of(turned * audio) / turned) > 25


@pytest.mark.parametrize("frames", [0, 1, 5, 300, 5000])
def test_a_very_short_piece_comes_out_whole(frames):
    audio = mixture(channels=1, seconds=1)[0, 1000 : 1000 + frames]
    out = Separator(latency="offline", drums_db=-60)(audio, 44100)
    assert out.shape == audio.shape and np.abs(out).max(initial=0) < 1


@pytest.mark.parametrize("poison", [0, np.nan, 3e38])
def test_silence_stays_silent_and_bad_samples_stay_where_they_are(poison):
    drums, rest = music(seconds=6)
    audio = drums + rest
    audio[:, 44100:88200] = poison
    found, later = drums_of(audio), slice(4 * 44100, None)
    assert np.isfinite(found).all()
    assert sdr_db(drums[:, later], found[:, later]) > 5
    assert poison > 1 or np.abs(found[:, 57330:74970]).max() < 1e-5


@pytest.mark.slow
def test_stretches_meet_without_a_seam_however_the_input_is_cut(short_stretches):
    drums, rest = music(seconds=6)
    cuts = np.random.default_rng(0).integers(400000, size=60).tolist()
    out = played(drums + rest)
    assert np.array_equal(out, played(drums + rest, cuts=cuts))
    assert sdr_db(rest, out) > sdr_db(
        rest, Separator("default", latency="studio", drums_db=-60)(drums + rest, 44100)
    )
    wobbling = tone(70, seconds=5) * (1.2 + 4 * tone(3, seconds=5))
    assert splatter(played(wobbling, rate=48000)[:, 9600:-9600]) < 2e-4


@pytest.mark.slow
def test_memory_does_not_grow_with_the_song(short_stretches, monkeypatch):
    monkeypatch.setattr(studio_pass, "WARM_UP", 512)
    core, kept = new_core(8000, 1, "offline", dictionaries.load("universal"), {}), []
    for _ in range(4):
        core.remix(mixture(8000, 1, 10))
        kept.append(len(core._song._pages) + len(core._plain._tracks._pages))
    assert max(kept) <= kept[0] + 2


@pytest.mark.parametrize(
    "knobs", [{"drums_db": 0}, {"sharpness": 3}, {"decay": 1}, {"refine": 0}, {"recall": 0}]
)
@pytest.mark.slow
def test_a_knob_acts_from_its_own_moment_as_if_it_had_always_been_there(knobs):
    audio, at = mixture(seconds=3), 70000
    still, always, moved = (played(audio, moves) for moves in ({}, {0: knobs}, {at: knobs}))
    assert np.array_equal(moved[:, :at], still[:, :at])
    later = slice(at + 13230, None)
    assert ratio_db((moved - always)[:, later], (still - always)[:, later]) < -10


def test_kit_knobs_effects_and_dictionaries_work():
    audio = mixture(seconds=2)
    cut, studio = (
        Separator(latency=name, kick_db=-60)(audio, 44100) for name in ("offline", "studio")
    )
    assert 30 > sdr_db(studio, cut) > sdr_db(audio, cut) + 3
    found = drums_of(audio)
    doubled = Separator(latency="offline", drums=Gain(20 * np.log10(2)))(audio, 44100)
    assert sdr_db(audio + found, doubled) > 100
    inside = Separator(output=Separator(latency="offline", drums_db=-60))(audio, 44100)
    assert sdr_db(audio - found, inside) > 100
    assert 10 < sdr_db(found, drums_of(audio, dictionary="jazz")) < 80


@pytest.mark.parametrize(
    ("flags", "latency"),
    [([], "offline"), (["--latency", "live"], "live"), (["--preset", "test.toml"], "monitor")],
)
def test_files_are_offline_unless_a_latency_is_named(cli, song, flags, latency):
    write_preset('latency = "monitor"\n')
    assert cli("render", song, "-o", "out.wav", "--harmonic-db", "-60", *flags)[0] == 0
    assert sdr_db(drums_of(read(song), 48000, latency), read("out.wav")) > 90


def test_whatever_must_answer_at_once_refuses_it_and_says_why(cli):
    audio, separator = mixture(seconds=0.1), Separator(latency="offline")
    for attempt in (
        lambda: rtsep.Engine(44100, latency="offline"),
        lambda: rtsep.Engine(44100, preset=write_preset('latency = "offline"\n')),
        lambda: separator(audio, 44100, reset=False),
        lambda: rtsep.Chain([separator])(audio, 44100, reset=False),
        separator.as_plugin,
    ):
        with pytest.raises(InputError, match=r"looks .* ahead.* monitor, live or studio"):
            attempt()
    for command, who in {"live": "a live input", "plugin": "rtsep plugin"}.items():
        one_error(cli(command, "--latency", "offline"), "ahead", who)


@pytest.mark.parametrize("call", ["split", "split_pieces", "process"])
def test_a_songs_memory_is_freed_without_waiting_for_the_collector(call):
    def passes():
        return sum(type(each) is studio_pass.StudioPass for each in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        before = passes()
        getattr(Separator(latency="offline"), call)(mixture(seconds=0.5), 44100)
        assert passes() == before
    finally:
        gc.enable()
