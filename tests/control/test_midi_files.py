import contextlib
import io
from pathlib import Path

import mido
import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from rtsep import InputError
from rtsep.control import midi_files
from rtsep.control.midi_files import Event
from rtsep.metrics import sdr_db
from tests.support import one_error, read, splatter, tone


def fade_out(division=480):
    """One beat at 120 and one at 60 beats a minute, and then both faders close: at 1.5 s."""
    song = mido.MidiFile(ticks_per_beat=division)
    song.add_track().append(mido.MetaMessage("set_tempo", tempo=1000000, time=480))
    song.add_track().extend(
        mido.Message("control_change", control=n, time=t) for n, t in ((20, 960), (21, 0))
    )
    song.save("a.mid")
    return Path("a.mid")


def keep(*events):
    with io.FileIO("a.mid", "w") as file:
        midi_files.Writer(file).append(list(events))
    return Path("a.mid")


@pytest.mark.parametrize("latency", ["live", "studio"])
def test_automation_lands_on_time_through_tempo_changes(cli, song, latency):
    assert (
        cli("render", song, "-o", "out.wav", "--automation", fade_out(), "--latency", latency)[0]
        == 0
    )
    out = read("out.wav")
    assert np.flatnonzero((out != read(song)).any(axis=0))[0] == pytest.approx(72000, abs=3)
    assert not out[:, 76000:].any()


def test_smpte_time_ignores_the_tempo():
    assert midi_files.read(fade_out(-25 * 256 + 40))[0].time_s == pytest.approx(0.96)


def test_a_kept_performance_reads_back():
    events = [
        Event(0, setting=("preset", "/a b/é=%.toml")),
        Event(0.25, b"\xb0\x14\x05"),
        Event(9000, setting=("decay", "1")),
    ]
    assert midi_files.read(keep(*events)) == events


def test_program_changes_cross_between_effects_without_a_click(cli):
    soundfile.write("tone.wav", tone(220, seconds=3)[0], 48000, "FLOAT")
    Path("late.toml").write_text(
        "[knobs]\noutput_db = -12\n[[effects.output]]\n"
        "effect = 'Resample'\ntarget_sample_rate = 32000"
    )
    keep(
        Event(1, setting=("preset", "late.toml")),
        Event(1.5, b"\xc0\x04"),
        Event(1.501, b"\xc0\x00"),
    )
    assert cli("render", "tone.wav", "-o", "out.wav", "--automation", "a.mid")[0] == 0
    out = read("out.wav")
    assert np.abs(out[:, 60000:70000]).max() == pytest.approx(0.0628, abs=0.002)
    assert np.allclose(out[:, 90000:], read("tone.wav")[:, 90000:], rtol=0, atol=1e-9)
    assert splatter(out[:, 20000:-5000]) < 1e-3


def test_on_stage_a_switch_between_presets_without_effects_only_moves_their_knobs(cli, song):
    """It loads its dictionary anew too, so the two are not the same to the bit."""
    opening = Event(0, setting=("preset", "drums-only")), Event(0, setting=("stage", "1"))
    moves = {
        "switch.wav": {"preset": "drumless"},
        "knobs.wav": {"harmonic_db": "0", "sharpness": "1", "drums_db": "-60", "depth": "0.5"},
    }
    for name, settings in moves.items():
        take = keep(*opening, *(Event(1, setting=setting) for setting in settings.items()))
        assert cli("render", song, "-o", name, "--automation", take, "--latency", "live")[0] == 0
    assert sdr_db(read("knobs.wav"), read("switch.wav")) > 30


def test_automation_that_moves_nothing_or_is_not_midi_says_so(cli, song):
    assert (
        "nothing in a.mid is mapped"
        in cli("render", song, "-o", "a.wav", "--automation", keep(Event(1, b"\xb0\x01\x00")))[1]
    )
    one_error(
        cli("render", song, "-o", "b.wav", "--automation", song), "song.wav", "not a MIDI file"
    )
    one_error(
        cli("render", song, "-o", "b.wav", "--automation", keep(Event(1, setting=("decay", "9")))),
        "at 1.0 s",
        "decay",
    )


def test_the_public_sample_files_read(shared):
    counts = {path.stem: len(midi_files.read(path)) for path in (shared / "files/midi").iterdir()}
    assert counts.pop("empty") == 0 and min(counts.values()) > 10
    assert counts["2-tracks-type-0"] == counts["2-tracks-type-1"]


@given(st.integers(0, 55), st.binary(max_size=5), st.integers(0, 5))
def test_damaged_bytes_give_a_clear_error_or_events_in_order(at, junk, dropped):
    data = fade_out().read_bytes()
    Path("a.mid").write_bytes(data[:at] + junk + data[at + dropped :])
    with contextlib.suppress(InputError):
        times = [0, *(event.time_s for event in midi_files.read(Path("a.mid")))]
        assert times == sorted(times)


def test_a_named_preset_goes_over_the_files_opening_one(cli, song):
    keep(Event(0, setting=("preset", "default")), Event(0, b"\xc0\x00"))
    cli("render", song, "-o", "a.wav", "--preset", "drumless", "--automation", "a.mid")
    cli("render", song, "-o", "b.wav", "--preset", "drumless")
    assert np.array_equal(read("a.wav"), read("b.wav"))
