"""What only Windows does. The live tests need an output device, as CI's Wine has."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from bench.rig import Live
from rtsep.live.audio import devices
from rtsep.metrics import sdr_db
from tests.support import ROOT, mixture, read, require, tone, write_preset
from tests.systems import winmm
from tests.systems.test_everyday import command

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="is for Windows")


@pytest.fixture
def speakers():
    require(any(device.outputs for device in devices.listed()), "an audio output")


def test_a_name_that_exists_is_itself_and_a_wildcard_still_expands(monkeypatch):
    monkeypatch.setenv("x", "other")
    names = ["Song [Live].wav", "Song L.wav", "Bada$$.wav", "100%x%.wav", "a.flac", "b.flac"]
    for length, name in enumerate(names, 800):
        soundfile.write(name, np.zeros(length), 8000)
    command("split", names[0], *names[2:4], "*.flac", "-o", "$x", "--latency", "live")
    lengths = {path.parent.name: read(path).shape[1] for path in Path("$x").glob("*/drums.wav")}
    assert lengths == {"Song [Live]": 800, "Bada$$": 802, "100%x%": 803, "a": 804, "b": 805}


def test_resume_takes_its_own_summary(song):
    for _ in range(2):
        command("split", song, "--resume", "--summary", "run.json", "--latency", "live")
    assert json.loads(Path("run.json").read_text())["skipped"] == 1


def test_ctrl_c_stops_two_jobs_before_either_is_done():
    """The console's Ctrl-C would reach the tests too, so a thread raises the same signal."""
    soundfile.write("a.wav", np.tile(mixture(8000, 1, 10)[0], 200), 8000)
    shutil.copy("a.wav", "b.wav")
    program = """
import pathlib, signal, threading, time
def interrupt():
    while len([*pathlib.Path().glob("out/*/.*.part")]) < 4:
        time.sleep(0.05)
    signal.raise_signal(signal.SIGINT)
threading.Thread(target=interrupt, daemon=True).start()
from rtsep.cli import main; main()
"""
    arguments = "split a.wav b.wav -o out --jobs 2".split()
    done = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True)
    assert done.returncode and b"Traceback" not in done.stderr
    assert not [path for path in Path("out").rglob("*") if path.is_file()]


def test_it_plays_and_records_and_its_log_is_readable(speakers):
    soundfile.write("Björk.wav", 0.5 * mixture(48000, 2, 2).T, 48000, "FLOAT")
    flags = "--play Björk.wav --record take.wav --sample-rate 48000 --remote 0"
    log = command("live", *flags.split())
    assert "Björk.wav →" in log and "█" in log and "\\u" not in log
    played, recorded = (np.trim_zeros(read(name)[0])[:-4800] for name in ("Björk.wav", "take.wav"))
    second = played[24000:72000]
    size = recorded.size + second.size
    likeness = np.fft.irfft(np.fft.rfft(recorded, size) * np.fft.rfft(second, size).conj(), size)
    assert sdr_db(second, recorded[likeness.argmax() :][: second.size]) > 60


def test_a_controller_with_accents_is_unplugged_and_picked_up_again(speakers, monkeypatch):
    def slide(value):
        Path("next").write_text(str(value))
        Path("next").rename(winmm.SLIDER)

    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    soundfile.write("a.wav", tone(220, seconds=200)[0], 48000)
    winmm.PLUGGED.touch()
    before = "from tests.systems import winmm; winmm.install()"
    running = Live(None, "--play", "a.wav", "--midi", "Périphérique", before=before)
    try:
        running.expect(f'"{winmm.NAME} 0" is connected')
        slide(0)
        running.expect("drums_db silent")
        winmm.PLUGGED.unlink()
        running.expect("is not plugged in")
        winmm.PLUGGED.touch()
        slide(127)
        running.expect("drums_db +12.0 dB")
        assert running.process.poll() is None and "error" not in running.output
    finally:
        running.process.kill()
        running.finish()


@pytest.mark.parametrize("delay", [(), ("--effects-delay-ms", 0)], ids=["safe", "none"])
def test_a_worker_plays_the_effects(speakers, delay):
    """Only the worker can turn the song upside down. A missed answer would leave it upright."""
    soundfile.write("a.wav", 0.1 + tone(220, seconds=4, channels=2).T / 5, 48000, "FLOAT")
    preset = write_preset("[[effects.output]]\neffect = 'Invert'")
    flags = "--play a.wav --record take.wav --sample-rate 48000 --latency live"
    log = command("live", *flags.split(), "--preset", preset, *delay)
    assert "error" not in log and ("effects 30.0" in log) != bool(delay)
    heard = np.trim_zeros(read("take.wav")[0])
    assert np.mean(heard < 0) > 0.5
