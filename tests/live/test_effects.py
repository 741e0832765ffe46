"""Effects on stage. `test_show.py` has those on a JACK server."""

import os
from pathlib import Path

import numpy as np
import pedalboard
import pytest

from rtsep import Separator, render_files
from rtsep.control import midi_files, midi_learn
from rtsep.control.recognition import Listener
from rtsep.live import priority
from rtsep.live.recorder import MidiTake
from rtsep.live.ui import keys, status
from rtsep.metrics import sdr_db
from rtsep.store import dictionaries, presets
from rtsep.store.commands import Command
from tests.live import deck
from tests.live.stage import RATE, Stage
from tests.live.waiting import said
from tests.support import delayed, mixture, read, write_preset

ECHO = "[[effects.output]]\neffect = 'Delay'\nid = 'echo'\ndelay_seconds = 0.2\nfeedback = 0.5\n"


@pytest.mark.parametrize(("effect", "latency"), [("Reverb", 0), ("BrickwallLimiter", 240)])
def test_effects_add_nothing_to_their_own_latency(effect, latency):
    preset, music = (
        write_preset(f"[[effects.harmonic]]\neffect = '{effect}'"),
        mixture(RATE, 2, 0.5),
    )
    stage = Stage(preset, drums_db=-3)
    wanted = Separator(preset, drums_db=-3)(music, RATE)
    assert sdr_db(delayed(wanted, 255 + latency), stage.play(music)) > 100
    assert ("effects 5.0" in status.delay(stage.host)) == bool(latency)


def test_with_no_effects_there_is_no_worker_and_no_wait():
    stage = Stage("default")
    stage.tone(0.1)
    stage.host.programs.poll(0)
    assert not stage.workers and not stage.host.shared.workers.is_waiting


def test_without_real_time_priority_there_is_a_delay_and_a_reason(monkeypatch):
    monkeypatch.setattr(priority, "is_allowed", lambda: False)
    stage = Stage("dry-drums", more={"effects_delay_ms": None})
    stage.tone(0.01)
    assert "effects 30.0" in status.delay(stage.host) and "rtprio" in said(stage.host)[-1]


def test_thru_effects_come_before_its_fader_and_never_delay_the_band():
    preset = write_preset("[[effects.thru]]\neffect = 'BrickwallLimiter'\nceiling_db = -20")
    stage = Stage(preset, thru="2", more={"thru_db": -6})
    band, voice = mixture(RATE, 2, 0.5)
    out = stage.play(np.stack([band, voice]))
    limited = pedalboard.BrickwallLimiter(ceiling_db=-20)(voice[None], RATE)
    wanted = delayed(band[None], 255) + 10 ** (-6 / 20) * delayed(limited, 240)
    assert sdr_db(wanted[:, 4800:], out[:1, 4800:]) > 80


@pytest.mark.slow
@pytest.mark.parametrize("following", ["default", "listed.toml", "other.toml", "echo.toml"])
def test_a_tail_rings_out_and_the_take_renders_to_what_was_heard(following):
    """Those four go to no rack, to one in the same worker, to the spare's, and to the same."""
    write_preset("[[effects.drums]]\neffect = 'Gain'\ngain_db = 0", "listed.toml")
    write_preset("[[effects.harmonic]]\neffect = 'Gain'\ngain_db = 0", "other.toml")
    first = write_preset(ECHO + "[midi]\nprograms = ['listed.toml']", "echo.toml")
    stage, burst = Stage(first), np.pad(mixture(RATE, 2, 0.1), [(0, 0), (0, 6720)])
    take = MidiTake(Path("a.mid"), stage.host.notices, overwrite=False)
    stage.host.moves.record_to(take, {"latency": "live"})
    stage.desk.set("echo.feedback", 0.7)
    stage.play(burst)
    stage.desk.command(Command.SAVE)
    stage.until(lambda: "0.7" in first.read_text())
    stage.switch(following)
    rest = np.pad(mixture(RATE, 2, 0.1), [(0, 0), (24000, 0)])
    assert np.abs(stage.play(rest)[:, 12000:24000]).max() > 0.03
    take._catch_up()
    first.write_text("version = 1\n[knobs]\noutput_db = -30")
    deck.write("dry.wav", np.hstack([burst, rest]))
    render_files("dry.wav", "again.wav", automation="a.mid")
    assert sdr_db(delayed(read("again.wav"), 255), np.hstack(stage.heard)) > 60
    assert any("[[effects" in e.setting[1] for e in midi_files.read(Path("a.mid")) if e.setting)


@pytest.mark.slow
def test_presets_change_with_no_click_or_dip_and_the_worker_then_rests():
    plain = "[[effects.{}]]\neffect = '{}'\n{}\n"
    names = [
        write_preset(plain.format("output", "Gain", "gain_db = 0"), "a.toml"),
        write_preset(plain.format("harmonic", "Clipping", ""), "b.toml"),
    ]
    stage = Stage("default")
    for name in (*names, names[0], "default"):
        stage.tone(0.1)
        stage.switch(name)
    stage.tone(4.5)
    wanted = Stage("default")
    wanted.tone(4.9)
    assert sdr_db(wanted.heard[0], np.hstack(stage.heard)) > 80
    assert not any(port.is_heard for port in stage.host.shared.workers.ports)


def test_save_keeps_the_comments_and_a_shipped_preset_becomes_the_users_own(home):
    stage = Stage("dry-drums")
    for name, value in {
        "hall.wet_level": 0.45,
        "hall.enabled": 0,
        "kick_db": -4,
        "bypass": 1,
    }.items():
        stage.desk.set(name, value)
    stage.desk.mute("drums_db", True)
    keys.Keys(stage.host).press("s")
    stage.until((home / "dry-drums.toml").exists)
    saved = presets.load("dry-drums")
    assert "so 0.5 is unity" in saved.text and saved.path.parent == home
    assert saved.knobs == presets.load("default").knobs | {"kick_db": -4}
    assert saved.effects["harmonic"][0].items() >= {"wet_level": 0.45, "enabled": False}.items()
    stage.switch("default")
    stage.host.programs.switch("dry-drums")
    stage.host.programs.poll(0)
    assert (stage.desk.get("hall.wet_level"), stage.desk.get("hall.enabled")) == (0.45, 0)


def test_a_preset_is_read_again_only_when_it_or_a_file_that_it_names_has_changed():
    deck.write("room.wav", np.ones((1, 1)))
    dictionaries.write(Path("kit.npz"), dictionaries.load("rock"))
    text = "dictionary = 'kit.npz'\n[[effects.output]]\neffect = 'Convolution'\nfile = 'room.wav'\n"
    preset, stage = write_preset(text), Stage("default")

    def is_read_again():
        before = stage.desk.loaded.preset
        stage.switch(preset)
        assert stage.desk.preset.name == "test"
        return stage.desk.loaded.preset is not before

    assert [is_read_again(), is_read_again()] == [True, False]
    for name in ("room.wav", "kit.npz"):
        os.utime(name, (1e9, 1e9))
        assert [is_read_again(), is_read_again()] == [True, False]
    write_preset(text + "mix = 0.5")
    assert is_read_again() and stage.desk.get("convolution.mix") == 0.5


def test_a_preset_whose_effects_were_edited_meanwhile_is_not_saved_over():
    preset = write_preset(ECHO)
    stage = Stage(preset)
    edited = write_preset("[[effects.output]]\neffect = 'Gain'\n" + ECHO).read_text()
    stage.desk.set("echo.mix", 0.1)
    stage.desk.command(Command.SAVE)
    stage.until(lambda: any("not saved" in line for line in said(stage.host)))
    assert preset.read_text() == edited


@pytest.mark.parametrize("recalls", [False, True])
def test_a_footswitch_steps_through_the_set_list_and_past_a_broken_preset(recalls):
    write_preset("[knobs]\noutput_db = 3", "loud.toml")
    programs = "programs = ['test.toml', 'gone.toml', 'loud.toml']\n"
    pedals = "[[midi.map]]\nknob = 'next_preset'\nnote = 1\n"
    pedals += "[[midi.map]]\nknob = 'previous_preset'\nnote = 2"
    stage = Stage(
        write_preset(f"[knobs]\noutput_db = -9\n[midi]\n{programs}{pedals}"),
        more={"recall_volume": recalls},
    )
    found = []
    for note in (2, 1, 1, 1, 2, 2):
        stage.host.moves.feed([0x90, note, 127])
        deck.settle(stage.host)
        found.append((stage.desk.preset.name, stage.desk.get("output_db")))
    quiet, loud = ("test", -9), ("loud", 3 if recalls else -9)
    assert found == [quiet, quiet, loud, loud, loud, quiet]


def test_what_follows_a_program_change_waits_for_it_unless_a_later_message_overtakes_it():
    mapped = "[midi]\nmap = [{knob = 'drums_db', note = 36}, {knob = 'harmonic_db', cc = 21}]"
    names = [write_preset(mapped, f"{name}.toml") for name in "abc"]
    stage = Stage(write_preset("[midi]\nprograms = ['a.toml', 'b.toml', 'c.toml']"))
    receive = stage.host.controller._receive
    receive([[0xC0, 0], [0x90, 36, 100], [0xB0, 21, 0]], now=1)
    receive([[0xC0, 1], [0xC0, 2]], now=1.01)
    receive([[0x80, 36, 0]], now=1.2)
    for now in (2, 3):
        deck.settle(stage.host)
        receive([], now)
    assert stage.desk.preset.path == names[2]
    assert (stage.desk.get("drums_db"), stage.desk.get("harmonic_db")) == (0, -60)


def test_a_control_that_is_learned_during_a_change_of_preset_stays_with_its_own(monkeypatch):
    def overtaken(*arguments):
        stage.switch("drumless")
        return save(*arguments)

    stage, save = Stage(write_preset("")), midi_learn.save
    monkeypatch.setattr(midi_learn, "save", overtaken)
    midi_learn.teach(stage.host.midi, Listener("decay"), {"cc": 70, "channel": 1})
    assert stage.desk.preset.name == "drumless" and "cc = 70" in Path("test.toml").read_text()


def test_the_keys_reach_every_effect_by_its_own_names_and_units(zam):
    table = "[[effects.drums]]\nplugin = 'ZamComp'\n[[effects.output]]\neffect = 'LadderFilter'"
    stage = Stage(write_preset(table), allow_plugins=[zam])
    hands, shown = keys.Keys(stage.host), {}
    for name in ("zamcomp.enabled", "zamcomp.threshold_db", "ladderfilter.mode"):
        while hands.selected != name:
            hands.press("down")
        hands.press("right" if "mode" in name else "left")
        control = stage.desk.control(name)
        shown[status.label(control.knob)] = status.value(control)
    assert shown == {
        "zamcomp: On": "off",
        "zamcomp: Threshold": "-2 dB",
        "ladderfilter: Mode": "HPF12",
    }
    assert not any("buffer" in name or "gain_reduction" in name for name in hands.rows)
