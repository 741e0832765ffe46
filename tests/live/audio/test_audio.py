"""`rtsep live` under a real JACK server. These check samples, and never xruns."""

import ctypes
import signal
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

from bench.rig import SPIN, Server, wait_for
from rtsep import Engine
from rtsep.live.audio import devices, driver, routing
from rtsep.live.audio.shared_memory import Memory
from rtsep.live.audio.supervisor import Driver
from rtsep.live.notices import Notices
from rtsep.live.ui import status
from rtsep.metrics import sdr_db
from tests.live.waiting import from_first_sound, notice, play_for, until
from tests.support import mixture, one_error, read, splatter, tone, write_preset


@pytest.mark.slow
def test_a_second_clients_audio_comes_back_as_the_engine_renders_it_while_python_spins(live, bay):
    patch = ("--input-device", "source", "--output-device", "sink")
    running = live(
        *patch, "--drums-db", 6, "--record", "out.wav", "--record-input", "in.wav", before=SPIN
    )
    running.expect("running")
    running.process.send_signal(signal.SIGUSR1)
    due = bay.frames() + 4800  # The start's fade.
    wait_for(lambda: bay.frames() > due)
    bay.play(music := from_first_sound(mixture(48000, 2, 1.5)))
    wait_for(bay.played)
    assert running.finish(signal.SIGINT) == 0
    assert np.allclose(
        from_first_sound(read("in.wav"))[:, : music.shape[1]], music, rtol=0, atol=1e-15
    )
    wanted = Engine(48000, drums_db=6).process(read("in.wav"))
    assert sdr_db(wanted, read("out.wav")) > 100
    heard, kept = map(from_first_sound, (bay.heard(), read("out.wav")))
    assert np.array_equal(heard[:, : music.shape[1]], kept[:, : music.shape[1]])


def test_the_callback_runs_while_the_gil_is_held(server):
    from rtsep.control.settings import Settings
    from rtsep.live.host import Host
    from rtsep.live.options import Options

    devices.release()
    with Host(Options(Settings.of("live"))) as host:
        before = host.seconds
        ctypes.PyDLL(None).usleep(500000)  # Unlike CDLL, this keeps the GIL.
        assert host.seconds - before > 0.05
        assert status.delay(host) == "delay 10.6 ms (engine 5.3 + device 5.3)"


def without_c_callbacks(base):
    """Stands for a sounddevice whose private class has changed, while its public ones work."""

    class Changed:
        def __init__(self, **options):
            if options["wrap_callback"] is None:
                raise TypeError("unexpected argument")
            base.__init__(self, **options)

    return Changed


def test_without_the_private_api_a_python_callback_stands_in(bay, monkeypatch):
    devices.release()
    monkeypatch.setattr(
        devices.portaudio(), "_StreamBase", without_c_callbacks(devices.portaudio()._StreamBase)
    )
    memory, routed = Memory(), routing.resolve(routing.Patch("source", "sink"), None)
    Driver(memory, routed, 0, Notices())
    Engine(48000, output_db=-20)._core.move_to(memory.state)
    memory.attach()
    stream, compiled = driver.new_stream(memory.shared, routed)
    with stream:
        bay.play(tone(220, seconds=0.3, channels=2))
        wait_for(bay.played)
    devices.release()
    assert not compiled and np.abs(bay.heard()).max() == pytest.approx(0.025, abs=1e-4)


@pytest.mark.slow
def test_a_driver_that_ends_is_replaced(host):
    with host() as running:
        running.driver._child.send("stop")
        notice(running, "is back after")
        play_for(running, 0.1)


@pytest.mark.slow
def test_play_stops_at_the_end_and_record_starts_at_the_first_block(live, song):
    assert (
        live("--play", song, "--record", "out.wav", "--drums-db", -9, "--latency", "live").finish()
        == 0
    )
    wanted = Engine(48000, drums_db=-9).process(np.pad(read(song), [(0, 0), (0, 255)]))
    assert sdr_db(wanted, read("out.wav")) > 100


@pytest.mark.slow
def test_quitting_while_a_song_is_separated_ahead_ends_with_its_own_last_line(live):
    soundfile.write("a.wav", np.tile(mixture(44100, 1, 5)[0], 9), 44100)
    running = live("--play", "a.wav")
    running.expect("running")
    assert running.finish(signal.SIGINT) == 0
    assert running.output.splitlines()[-1].startswith("stopped after")


def test_a_mono_file_of_another_rate_is_converted_and_feeds_both_sides(host):
    soundfile.write("a.flac", mixture(22050, 1, 0.5)[0], 22050)
    with host(play=Path("a.flac"), record=Path("out.wav")) as running:
        until(running, lambda: running.finished)
    left, right = read("out.wav")[:, 255:]
    assert np.array_equal(left, right)
    assert sdr_db(soxr.resample(read("a.flac")[0], 22050, 48000), left) > 80


def test_stems_go_to_their_own_outputs(host, bay):
    soundfile.write("a.wav", mixture(48000, 2, 0.5).T, 48000, "FLOAT")
    patch = {"drums_channels": "2", "harmonic_channels": "1"}
    with host(patch=patch, options={"drums_db": -20}, play=Path("a.wav")) as running:
        until(running, lambda: running.finished)
    drums, harmonic = np.mean(Engine(48000).split(read("a.wav")), axis=1)
    wanted = from_first_sound(np.stack([harmonic, drums / 10]))
    assert sdr_db(wanted, from_first_sound(bay.heard())[:, : wanted.shape[1]]) > 100


@pytest.mark.slow
def test_the_ceiling_holds_adds_no_delay_and_leaves_what_is_under_it(host):
    quiet = tone(220, seconds=0.7, channels=2)
    soundfile.write(
        "a.wav", np.hstack([quiet, 50 * quiet[:, :9600], quiet, quiet]).T, 48000, "FLOAT"
    )
    with host(play=Path("a.wav"), record=Path("out.wav"), ceiling_db=-6) as running:
        until(running, lambda: running.finished)
        assert "at the ceiling" in status.Monitor(running).read().alerts
    out = read("out.wav")[:, 255:]
    assert np.abs(out).max() == pytest.approx(10 ** (-6 / 20), abs=1e-7)
    for part in (out[:, :33600], out[:, -33600:]):
        assert np.allclose(part, quiet, rtol=0, atol=1e-15)
    assert splatter(out[:, 35000:42000]) < 1e-3  # It turns the tone down, and does not clip it.


@pytest.mark.slow
def test_presets_switch_without_a_click_and_a_broken_one_is_refused(host, bay):
    bay.play(tone(220, seconds=60, channels=2))
    quiet = write_preset("dictionary = 'jazz'\n[knobs]\noutput_db = -20")
    with host(record=Path("out.wav"), effects_delay_ms=300) as running:
        for preset in ("dry-drums", "parallel-compression", quiet):
            play_for(running, 0.5)
            running.programs.switch(preset)
            notice(running, "preset:")
        running.programs.switch(
            write_preset("[[effects.drums]]\neffect = 'Nonsense'", "broken.toml")
        )
        assert '"test" plays on' in notice(running, "broken.toml")
        play_for(running, 3)  # Until the hall of `dry-drums` has rung out.
    out = from_first_sound(read("out.wav"))
    assert splatter(out[:, 12000:]) < 2e-3
    assert np.abs(out[:, -4800:]).max() == pytest.approx(0.025, abs=1e-4)


@pytest.mark.parametrize("ending", ["terminate", "kill"])
@pytest.mark.slow
def test_it_waits_for_a_lost_server_and_keeps_its_knobs_and_its_take(live, ending):
    soundfile.write("a.wav", tone(220, seconds=120)[0], 48000, "FLOAT")
    server = Server("lost")
    server.start()
    try:
        running = live("--play", "a.wav", "--record", "out.wav", "--output-db", -20, on=server)
        running.expect("running")
        getattr(server.process, ending)()
        server.process.wait()
        running.expect("is gone")
        server.start(44100)
        running.expect("cannot run at 48000 Hz")
        server.stop()
        server.start()
        running.expect("is back after")
        if "virtual port" in running.output:
            running.expect("virtual port", times=2)
        frames = soundfile.info("out.wav").frames
        wait_for(lambda: soundfile.info("out.wav").frames > frames + 48000)
        assert running.finish(signal.SIGTERM) == 0 and "has a gap at" in running.output
    finally:
        server.stop()
    assert np.abs(read("out.wav")[:, -4800:]).max() == pytest.approx(0.025, abs=1e-4)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--sample-rate", 16000], ['"system" cannot run at 16000 Hz', "its own 48000 Hz"]),
        (["--output-channels", "4-5"], ["no channel 5", "--output-channels 1,2"]),
        (["--output-channels", "1,2,3"], ["Name 2, or 1"]),
        (["--input-channels", "left"], ["such as 1,2"]),
        (["--output-channels", "1,2", "--drums-channels", "2"], ["output 2 is named twice"]),
        (["--device", "Scarlett"], ['device "Scarlett"', '"system"']),
        (["--record-midi", "song.wav/a.mid"], ["not a folder"]),
        (["--ceiling-db", 3], ["from -60 to 0"]),
        (["--play", "song.wav", "--record", "song.wav"], ["is an input"]),
    ],
)
def test_what_cannot_work_is_refused_with_a_choice_that_does(server, cli, song, flags, words):
    devices.release()
    Path("take.wav").write_text("precious")
    one_error(cli("live", "--record-input", "take.wav", "--overwrite", *flags), *words)
    assert Path("take.wav").read_text() == "precious"


def test_devices_on_two_systems_are_refused_with_a_partner(server, cli, monkeypatch):
    card = devices.Device(7, "Card", "ALSA", 2, 2, 48000)
    monkeypatch.setattr(
        devices, "listed", lambda: [card._replace(number=0, name="system", system="JACK"), card]
    )
    one_error(
        cli("live", "--input-device", "Card", "--output-device", "system"), "--output-device 7"
    )
    monkeypatch.setattr(devices, "listed", list)
    one_error(cli("live"), "Connect a sound card or start JACK")
