"""A show with plugins on a real JACK server: no delay, crashes, and the next day."""

import signal
from pathlib import Path

import numpy as np
import psutil
import pytest

from bench.rig import wait_for
from rtsep.live.audio import devices
from rtsep.store import rigs
from tests.live.waiting import from_first_sound, play_for
from tests.support import one_error, read, tone, write_preset

pytestmark = pytest.mark.slow
PATCH = ("--input-device", "source", "--output-device", "sink")
HABITS = "[[effects.output]]\nplugin = 'Habits'\ngain_db = -12\nhabit = '{}'\n"
MAP = "".join(
    f"[[midi.map]]\nknob = '{knob}'\n{control}\n"
    for knob, control in {
        "habits.now": "cc = 1",
        "habits.gain_db": "cc = 2",
        "save": "note = 3",
    }.items()
)


def test_a_crash_leaves_no_silence_and_no_process_outlives_a_kill(live, bay, habits):
    bay.play(tone(220, seconds=100, channels=2))
    preset = write_preset(HABITS.format("crash") + MAP)
    running = live(*PATCH, "--preset", preset, "--allow-plugin", "Habits")
    running.expect("virtual port")
    bay.plug_midi()
    wait_for(lambda: np.count_nonzero(bay.heard()[0]) > 48000)
    bay.send(0xB0, 1, 127)
    running.expect("switched off")
    heard = from_first_sound(bay.heard())[0, 48000:]
    assert np.abs(heard[: heard.size // 480 * 480]).reshape(-1, 480).max(axis=1).min() > 0.04
    assert running.output.count("the plugin Habits crashed") == 3
    children = psutil.Process(running.process.pid).children()
    running.finish(signal.SIGKILL)
    wait_for(lambda: all(not c.is_running() or c.status() == "zombie" for c in children))
    assert "Traceback" not in running.output and "leaked" not in running.output


def test_yesterdays_show_comes_back(live, bay, habits, cli, monkeypatch):
    chorus = write_preset(HABITS.format("none") + MAP, "chorus.toml")
    verse = write_preset("[midi]\nprograms = ['verse.toml', 'chorus.toml']", "verse.toml")
    flags = ("--preset", "verse.toml", "--allow-plugin", "Habits", "--effects-delay-ms", 40)
    running = live(*PATCH, *flags, "--save-rig")
    running.expect("rig is saved")
    bay.plug_midi()
    bay.send_together([[0xC0, 1], [0xB0, 2, 0], [0x90, 3, 127]])
    running.expect("saved in " + str(chorus))
    assert running.finish(signal.SIGTERM) == 0 and "loading" not in running.output

    monkeypatch.chdir(rigs.path().parent)
    bay.play(tone(220, seconds=100, channels=2))
    running = live()
    running.expect("preset chorus")
    running.expect("effects 40.0")
    wait_for(lambda: abs(np.abs(bay.heard(8)).max() - 0.0025) < 1e-5)
    bay.plug_midi()
    bay.send(0xC0, 0)
    running.expect("preset: verse")
    running.finish(signal.SIGTERM)

    chorus.write_text(chorus.read_text().replace("habit =", "hobby ="))
    devices.release()
    status, output = cli("doctor", "--seconds", 0.2)
    assert status == 1 and f"FAIL  presets    {chorus}" in output and verse.stem in output


def test_the_dry_thru_inputs_are_kept_beside_each_take(host, bay, cli):
    bay.play(tone(220, seconds=100, channels=2))
    options = {"patch": {"thru_channels": "2"}, "record": Path("takes"), "record_thru": True}
    with host("singer", thru_db=-20, **options) as running:
        play_for(running, 0.2)
        for _ in range(2):
            running.desk.command("record")
            play_for(running, 0.6)
    take, thru = read("takes/take-001.wav"), read("takes/take-001-thru.wav")
    assert thru.shape == (1, take.shape[1]) and np.abs(thru).max() == pytest.approx(0.25, abs=1e-4)
    one_error(cli("live", *PATCH, "--record-thru"), "Add --record")
