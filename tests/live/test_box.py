"""A box that is left alone: a terminal that stalls, a restart, and takes from a pedal."""

import os
import re
import signal
import subprocess
import sys
import urllib.request
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from bench.rig import wait_for
from rtsep.live.audio import devices
from rtsep.store import rigs
from tests.live import deck
from tests.live.waiting import notice, play_for
from tests.support import one_error, read, tone, write_preset

PATCH = ("--input-device", "source", "--output-device", "sink")


@pytest.mark.parametrize("flags", [[], ["--no-screen"]], ids=["screen", "plain"])
@pytest.mark.slow
def test_midi_and_presets_go_on_while_the_terminal_does_not_read(bay, server, flags):
    import pty
    import termios

    def peak():
        return np.abs(bay.heard(8)).max(initial=0)

    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "rtsep", "live", *PATCH, *flags]
    environment = os.environ | server.environment | {"TERM": "xterm"}
    process = subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, env=environment)
    try:
        bay.play(tone(220, seconds=200, channels=2))
        shown = b""
        while b"virtual port" not in shown:
            shown += os.read(ours, 4096)
        termios.tcflow(theirs, termios.TCOOFF)  # As Ctrl-S does.
        bay.plug_midi()
        for _ in range(6):
            due = bay.frames() + 24000
            bay.send(0xC0, 2)  # The drums alone, of which a tone has none.
            wait_for(lambda: peak() < 0.02)
            bay.send_together([[0xC0, 0], [0xB0, 20, 127], [0xB0, 21, 127]])
            wait_for(lambda due=due: peak() > 0.9 and bay.frames() > due)
        process.terminate()
        assert process.wait(30) == 0
    finally:
        process.kill()
        os.close(ours)
        os.close(theirs)


@pytest.mark.slow
def test_a_restart_has_the_same_address_and_is_no_louder(live, bay, cli, song):
    def address(running):
        running.expect("remote: http")
        return re.search(r"remote: (\S+)", running.output)[1]

    bay.play(tone(220, seconds=200, channels=2))
    mapped = write_preset("[[midi.map]]\nknob = 'output_db'\ncc = 7")
    flags = ("--remote", 0, "--osc", 0, "--thru-channels", "1,2", "--save-rig", "--preset", mapped)
    running = live(*PATCH, "--play", song, "--paused", *flags)
    first = address(running)
    bay.plug_midi()
    bay.send(0xB0, 7, 20)
    left_db = wait_for(lambda: (kept := rigs.load_levels()) and kept.faders["output_db"].fader)
    running.finish(signal.SIGTERM)
    assert rigs.path().stat().st_mode & 0o777 == 0o600 and left_db < -10

    devices.release()
    _, output = cli("doctor", "--seconds", 0.1, "--play", song, "--record", "takes", "--wait")
    assert all(
        f"ok    {topic}" in output for topic in ("songs", "disk", "remote", "osc", "devices")
    )
    assert not Path("takes").exists()

    since = bay.frames()
    running = live()
    assert address(running) == first and "OSC: listening" in running.output
    with closing(urllib.request.build_opener(urllib.request.ProxyHandler({})).open(first)) as page:
        assert page.status == 200
    wait_for(lambda: bay.heard(8).all(axis=0).sum() > 1000)
    assert np.abs(bay.heard()[:, since:]).max() == pytest.approx(
        0.25 * 10 ** (left_db / 20), rel=0.02
    )
    assert "FAIL  remote" in cli("doctor", "--seconds", 0.1)[1]
    running.finish(signal.SIGTERM)

    running = live("--new-token", "--osc", "off")
    renewed = address(running)
    assert renewed != first and renewed.endswith(rigs.load().options["token"])
    assert "OSC" not in running.output


@pytest.mark.parametrize(
    ("flags", "volume_db", "drums_db"),
    [
        ({}, -10, 5),
        ({"output_db": -3}, -3, 5),
        ({"preset": "in-ear"}, -16, 4),
        ({"preset": "louder.toml"}, -19, 0),
    ],
)
def test_levels_come_back_under_the_volumes_rule(flags, volume_db, drums_db):
    song = deck.write("a.wav", tone(220))
    write_preset(
        "[knobs]\noutput_db = 6\n[[effects.output]]\neffect = 'Gain'\ngain_db = 9", "louder.toml"
    )
    first = deck.load(song)
    for name, value in (("output_db", -10), ("drums_db", 5), ("thru_db", -7)):
        first.desk.set(name, value)
    first.desk.mute("thru_db", True)
    rigs.save_levels(first.desk.levels())
    desk = deck.load(song, more={"levels": rigs.load_levels()}, **flags).desk
    assert (desk.get("output_db"), desk.get("drums_db")) == pytest.approx((volume_db, drums_db))
    assert (desk.get("thru_db"), desk.control("thru_db").fader) == (-60, -7)


def test_an_empty_rig_is_refused(cli):
    rigs.path().parent.mkdir(parents=True)
    rigs.path().touch()
    one_error(cli("live"), "rig.toml", "empty", "--no-rig")


@pytest.mark.slow
def test_a_pedal_starts_and_stops_numbered_takes(host, bay):
    def stomp(words):
        for value in (127, 0):
            bay.send(0xB0, 64, value)
        notice(running, words)

    Path("takes").mkdir()
    Path("takes/take-007.wav").write_text("an old take")
    ramp = np.tile(np.arange(1 << 22) / (1 << 23), (2, 1))
    bay.play(ramp)
    pedal = write_preset("[[midi.map]]\nknob = 'record'\ncc = 64\nmode = 'toggle'")
    with host(pedal, record=Path("takes")) as running:
        bay.plug_midi()
        play_for(running, 0.3)
        assert not running.takes.running
        notice(running, "not recording yet")
        stomp("recording takes/take-008.wav")
        play_for(running, 0.5)
        stomp("take-008.wav has ended")
        play_for(running, 0.5)
        bay.send_together([[0xB0, 64, value] for value in (127, 0, 127, 0)])  # A double tap.
        notice(running, "recording takes/take-009.wav")
        notice(running, "counts once")
        play_for(running, 0.2)
    first, second = (read(f"takes/take-00{number}.wav")[0] * (1 << 23) for number in (8, 9))
    assert first.size > 24000 and second.size > 9000 and second[0] - first[-1] > 14000
    assert np.allclose(np.diff(first), 1, atol=0.6) and np.allclose(np.diff(second), 1, atol=0.6)
    assert Path("takes/take-007.wav").read_text() == "an old take"
