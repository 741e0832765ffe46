"""Levels, reconnecting, the rig and the doctor, heard at a real JACK output."""

import signal
import subprocess
from contextlib import closing
from itertools import chain, repeat
from pathlib import Path

import numpy as np
import pytest
import soundfile

from bench.rig import patchbay, wait_for
from rtsep import InputError
from rtsep.live.audio import devices, driver, supervisor
from rtsep.store import rigs
from tests.live.waiting import from_first_sound, heard_peak, hung_driver, notice, play_for
from tests.support import one_error, read, tone, write_preset

PATCH = ("--input-device", "source", "--output-device", "sink")


@pytest.mark.slow
def test_bypass_presets_and_failing_effects_never_make_it_louder(host, bay):
    bay.play(tone(220, seconds=100, channels=2))
    cut = write_preset("[[effects.output]]\neffect = 'Gain'\ngain_db = -20")
    with host(cut, options={"output_db": -6}, record=Path("out.wav")) as running:
        assert heard_peak(running, bay) == 0.0125
        running.desk.set("bypass", 1)
        assert heard_peak(running, bay) == 0.0125
        running.desk.set("bypass", 0)
        running.effects._worker.child.process.kill()
        assert heard_peak(running, bay) == 0.0125
        running.programs.switch("default")
        notice(running, "preset: default")
        assert heard_peak(running, bay, 0.6) == 0.0125
        running.desk.mute("output_db", True)
        running.desk.set("bypass", 1)
        assert heard_peak(running, bay) == 0
    too_loud = np.abs(read("out.wav")).max(axis=0) > 0.0127
    assert not too_loud.any(), np.flatnonzero(too_loud)[[0, -1]] / 48000


@pytest.mark.slow
def test_it_waits_for_a_client_plays_through_ctrl_z_and_always_fades_in(live, server):
    running = live(*PATCH, "--wait", "--output-db", -20)
    running.expect("waiting")
    for visit, words in enumerate(("running", "is back after")):
        with patchbay(server, 0.5) as bay:
            running.expect(words)
            running.process.send_signal(signal.SIGTSTP)
            wait_for(lambda: np.count_nonzero(bay.heard()[0]) > 12000)
            heard = from_first_sound(bay.heard())[0]
            assert "rtsep:out_0" in subprocess.check_output(["jack_lsp"], text=True)
        running.expect("is gone", times=visit + 1)
        assert heard[:480].max() < 0.02 and abs(heard.max() - 0.05) < 1e-4, running.output
    assert running.finish(signal.SIGTERM) == 0


@pytest.mark.slow
def test_a_resampled_song_that_is_stopped_leaves_no_complaint(live):
    soundfile.write("a.wav", tone(220, 22050, 30).T, 22050)
    running = live("--play", "a.wav")
    running.expect("playing")
    assert running.finish(signal.SIGTERM) == 0 and "leaked" not in running.output


@pytest.mark.slow
def test_it_waits_for_a_client_that_has_ports_but_is_not_yet_active(live, server):
    import jack

    with closing(jack.Client("late", servername=server.name)) as late:
        ports = [late.inports.register(f"in_{n}") for n in (1, 2)]
        running = live("--input-device", "system", "--output-device", "late", "--wait")
        running.expect('waiting: "late" opened, but does not play')
        late.activate()
        running.expect("running")
        assert all(port.connections for port in ports)
        assert running.finish(signal.SIGTERM) == 0


@pytest.mark.slow
def test_a_driver_that_hangs_as_it_opens_is_replaced(host, monkeypatch):
    def launch(audio, early=None):
        hangs = next(turns)
        monkeypatch.setattr(supervisor, "_SILENT_S", 0.2 if hangs else 30)
        monkeypatch.setattr(driver, "main", hung_driver if hangs else real_main)
        real_launch(audio, early)

    turns = chain([True, False, True], repeat(False))
    real_launch, real_main = supervisor.Driver.launch, driver.main
    monkeypatch.setattr(supervisor.Driver, "launch", launch)
    with pytest.raises(InputError, match="does not answer"), host():
        pass
    with host() as running:
        running.driver._child.process.kill()
        notice(running, "is gone")
        wait_for(lambda: not running.driver.is_lost, 150)
        play_for(running, 0.1)


@pytest.mark.slow
def test_a_saved_rig_comes_back_under_the_flags_and_the_doctor_checks_it(live, bay, cli):
    running = live(*PATCH, "--output-channels", 2, "--ceiling-db", -20, "--midi", "x", "--save-rig")
    running.expect("rig is saved")
    running.finish(signal.SIGTERM)
    rigs.path().write_text(rigs.path().read_text() + "[[map]]\nknob = 'output_db'\ncc = 7")
    bay.play(tone(220, seconds=100, channels=2))
    devices.release()
    status, output = cli("doctor", "--seconds", 0.2)
    lines = {line[6:17].strip(): line for line in output.splitlines()}
    assert status == 1 and lines["MIDI"].startswith("FAIL") and "Plug it in" in lines["MIDI"]
    assert all(
        lines[topic].startswith("ok") for topic in ("libraries", "cache", "devices", "input")
    ), output
    assert "headroom" in lines["run"] and not bay.heard().any()
    running = live("--ceiling-db", -26.0206)
    running.expect("using the saved rig")
    wait_for(lambda: np.allclose(np.abs(bay.heard(8)).max(axis=1), [0, 0.05], atol=2e-3))
    assert np.abs(bay.heard()).max() < 0.052
    running.expect("virtual port")
    bay.plug_midi()
    bay.send(0xB0, 7, 0)
    running.expect("output_db silent")
    running.finish(signal.SIGTERM)
    rigs.path().write_text("ceiling_db = 'loud'")
    one_error(cli("live"), "rig.toml", "ceiling_db", "--no-rig")


@pytest.mark.slow
def test_thru_joins_a_song_at_unity_with_no_delay_under_the_ceiling(host, bay, song):
    bay.play(tone(220, seconds=100, channels=2))
    options = {"patch": {"thru_channels": "1"}, "options": {"output_db": -60}, "ceiling_db": -6}
    with host(play=[song] * 50, record=Path("out.wav"), **options) as running:
        assert heard_peak(running, bay) == 0.25
        bay.play(np.pad(np.full((2, 1), 0.3), [(0, 0), (0, 4800)]))
        wait_for(bay.played)
        bay.play(tone(220, seconds=100, channels=2))
        running.desk.set("thru_db", 12)
        assert heard_peak(running, bay) == 0.5012
        play_for(running, 0.1)
    left, right = read("out.wav")
    # The click was the first sample of a period, and still is.
    assert np.array_equal(left, right) and np.flatnonzero(left == np.float32(0.3))[0] % 128 == 0
