"""Effects on stage. The callback is turned by hand and waits as long as it takes, so no test is a
race, but the workers are real processes. `test_show.py` has those on a JACK server."""

import os
import signal
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pedalboard
import pytest

from bench.rig import wait_for
from rtsep import Separator, render_files
from rtsep.control import midi_files, midi_learn
from rtsep.control.recognition import Listener
from rtsep.live import priority
from rtsep.live.effects import pool
from rtsep.live.recorder import MidiTake
from rtsep.live.ui import keys, status
from rtsep.metrics import sdr_db
from rtsep.store import dictionaries, presets
from rtsep.store.commands import Command
from tests.live import deck
from tests.live.waiting import said
from tests.support import delayed, mixture, read, splatter, write_preset

RATE, BLOCK = 48000, 128
ECHO = "[[effects.output]]\neffect = 'Delay'\nid = 'echo'\ndelay_seconds = 0.2\nfeedback = 0.5\n"
HABITS = "[[effects.output]]\nplugin = 'Habits'\ngain_db = -12\n"


class Stage:
    def __init__(self, preset, thru=None, more=(), **settings):
        self.host = deck.load(preset=preset, thru=thru, more=more, **settings)
        self.desk, self.heard, self._phase = self.host.desk, [], 0
        self.host.shared.channels.opening = 0

    def play(self, audio):
        out = np.zeros((audio.shape[1], 2), np.float32)
        inputs = np.ascontiguousarray(audio.T)
        for start in range(0, len(out), BLOCK):
            deck.turn(self.host, out[start : start + BLOCK], inputs[start : start + BLOCK])
        self.heard.append(out.T)
        return out.T

    def tone(self, seconds):
        """Goes on with a tone. Returns its peak in the last 20 ms."""
        frames = self._phase + np.arange(round(seconds * RATE))
        self._phase += frames.size
        wave = 0.25 * np.sin(2 * np.pi * 220 * frames / RATE) * (frames / 2400).clip(max=1)
        return float(np.abs(self.play(np.tile(wave.astype("f"), (2, 1)))[:, -960:]).max())

    def switch(self, preset):
        self.host.programs.switch(preset)
        deck.settle(self.host)

    def until(self, condition):
        wait_for(lambda: self.host.programs.poll(0.01) or condition())

    def hurry(self, is_wanted):
        """Whether the callback waits only for a moment, as for a worker that is gone."""
        self.host.shared.workers.wait_share = 0.3 if is_wanted else 1000

    @property
    def workers(self):
        return self.host.effects.pool.workers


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


@pytest.mark.parametrize("gain_db", [-12, 6])
def test_a_missed_answer_plays_the_dry_stems_at_the_same_level_with_no_click(gain_db):
    effects = "[[effects.output]]\neffect = 'LowShelfFilter'\ncutoff_frequency_hz = 4000\n"
    effects += f"gain_db = {gain_db}"
    stage = Stage(write_preset(effects + "\n[[effects.output]]\neffect = 'Invert'"))
    level, worker = stage.tone(0.5), stage.host.effects._worker.child.process.pid
    os.kill(worker, signal.SIGSTOP)
    stage.hurry(True)
    assert stage.tone(0.09) == pytest.approx(level, rel=0.05)
    assert "effects too slow, no longer waited for" in status.Monitor(stage.host).read().alerts
    assert stage.host.shared.workers.missed < 12
    os.kill(worker, signal.SIGCONT)
    stage.hurry(False)
    for _ in range(60):
        stage.tone(0.05)
        wait_for(
            lambda: (
                not any(
                    p.is_heard and p.answered < stage.host.shared.clock
                    for p in stage.host.shared.workers.ports
                )
            )
        )
    assert not stage.host.effects.has_stopped_waiting and stage.tone(0.1) == pytest.approx(
        level, rel=0.01
    )
    assert splatter(np.hstack(stage.heard)[:, 4800:36000]) < 0.012 * level


@pytest.mark.parametrize(
    ("effect", "most_peak"),
    [
        ("'Invert'", 1.05),
        ("'HighpassFilter'\ncutoff_frequency_hz = 220", 1.35),  # An eighth of a cycle ahead.
        ("'HighpassFilter'\ncutoff_frequency_hz = 1000", 1.35),  # Nearly a quarter.
    ],
    ids=["inverted", "shifted a little", "shifted far"],
)
def test_a_missed_answer_makes_no_click_or_peak_at_any_phase(effect, most_peak):
    stage = Stage(write_preset(f"[[effects.output]]\neffect = {effect}"))
    level, worker = stage.tone(0.5), stage.host.effects._worker.child.process.pid
    for _ in range(16):  # Each turn lasts 22 cycles of the tone and a sixteenth.
        os.kill(worker, signal.SIGSTOP)
        os.waitpid(worker, os.WUNTRACED)
        stage.hurry(True)
        stage.tone(BLOCK / RATE)
        os.kill(worker, signal.SIGCONT)
        stage.hurry(False)
        stage.tone((22 + 1 / 16) / 220 - BLOCK / RATE)
    heard = np.hstack(stage.heard[1:])
    assert stage.host.shared.workers.missed == 16
    assert np.abs(heard).max() < most_peak * level and splatter(heard) < 0.005 * level


def test_a_cut_in_the_effects_holds_when_the_first_answer_is_missed():
    stage = Stage(write_preset("[[effects.output]]\neffect = 'Gain'\ngain_db = -20"))
    for worker in stage.workers:
        os.kill(worker.child.process.pid, signal.SIGSTOP)
    stage.hurry(True)
    assert np.abs(stage.play(np.full((2, 2048), 0.25, "f"))).max() == pytest.approx(0.025, rel=0.01)


@pytest.mark.parametrize("since_s", [0, 0.003, 0.012])
def test_leaving_a_cut_in_the_effects_just_after_a_miss_is_no_louder(since_s):
    stage = Stage(write_preset("[[effects.output]]\neffect = 'Gain'\ngain_db = -20"))
    stage.tone(0.3)
    worker = stage.host.effects._worker.child.process.pid
    os.kill(worker, signal.SIGSTOP)
    stage.hurry(True)
    stage.tone(0.005)
    os.kill(worker, signal.SIGCONT)
    stage.hurry(False)
    if since_s:
        stage.tone(since_s)
    stage.switch("default")
    assert stage.tone(0.3) == pytest.approx(0.025, rel=0.01)
    assert np.abs(np.hstack(stage.heard)).max() < 0.0255


@pytest.mark.parametrize("played_s", [0, 0.1], ids=["at the start", "later"])
def test_a_worker_has_hung_only_once_it_was_seen_to_be_behind_for_long(played_s, monkeypatch):
    """The pool goes unpolled while a device opens, and a block may be under way at any poll."""
    stage = Stage(write_preset("[[effects.output]]\neffect = 'Invert'"))
    if played_s:
        stage.tone(played_s)
        stage.host.programs.poll(0)
    os.kill(stage.host.effects._worker.child.process.pid, signal.SIGSTOP)
    stage.hurry(True)
    stage.tone(0.01)

    def has_hung_at(now):
        monkeypatch.setattr(pool, "time", SimpleNamespace(monotonic=lambda: now))
        stage.host.programs.poll(0)
        return any("hung" in line for line in said(stage.host))

    later = time.monotonic() + 5
    assert [has_hung_at(later + seconds) for seconds in (0, 0.4, 0.6)] == [False, False, True]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("habit", "words"), [("crash", "crashed"), ("hang", "hung"), ("nan", "NaN")]
)
def test_a_spare_takes_over_and_what_keeps_failing_is_switched_off(habits, habit, words):
    preset = write_preset(
        f"{HABITS}habit = '{habit}'\n[[effects.output]]\neffect = 'Gain'\ngain_db = 0"
    )
    stage = Stage(preset, allow_plugins=["Habits"])
    stage.desk.set("gain.gain_db", -6)
    level = stage.tone(1)
    assert level == pytest.approx(0.25 * 10 ** (-18 / 20), rel=0.01)
    for failures in (1, 2, 3):
        stage.hurry(True)
        stage.desk.set("habits.now", 1)
        assert stage.tone(0.1) == pytest.approx(level, rel=0.05)
        stage.desk.set("habits.now", failures == 3)
        stage.until(lambda n=failures: sum(words in line for line in said(stage.host)) == n)
        stage.until(lambda: not stage.host.effects.is_down)
        stage.hurry(False)
        wanted = level if failures < 3 else 0.25 * 10 ** (-6 / 20)
        assert stage.tone(0.2) == pytest.approx(wanted, rel=0.01)
        assert not stage.host.shared.inserts[0].stand_in_gain
    errors = [line for line in said(stage.host) if line.startswith("error")]
    assert all("plugin Habits" in line for line in errors) and "switched off" in errors[-1]
    assert np.abs(np.hstack(stage.heard[:-1])).max() < 1.05 * level
    assert not stage.desk.get("habits.enabled") and splatter(np.hstack(stage.heard)) < 2e-3


@pytest.mark.slow
def test_nothing_waits_for_a_plugin_that_never_loads(habits):
    for name, habit in (("Stuck", "HANG"), ("Doomed", "CRASH")):
        write_preset(
            f"[[effects.drums]]\nplugin = '{habits(name, f'AT_LOAD={habit}')}'", f"{name}.toml"
        )
    first = write_preset(HABITS + "[midi]\nprograms = ['Stuck.toml', 'Doomed.toml', 'gone.toml']")
    stage = Stage(first, allow_plugins=[habits.folder])
    stage.host.programs.switch("Stuck.toml")
    stage.until(lambda: stage.host.programs.loading == "Stuck")
    level = stage.tone(0.2)
    stage.switch("dry-drums")
    assert stage.desk.preset.name == "dry-drums" and stage.tone(0.5) > 3 * level
    lines = "\n".join(said(stage.host))
    assert "gone.toml: no such file" in lines and "Doomed crashed (SIGSEGV) while loading" in lines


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
