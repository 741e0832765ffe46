import io
import signal
import threading
from pathlib import Path

import mido
import numpy as np
import pytest
import soundfile

from bench.rig import wait_for
from rtsep import InputError
from rtsep.live.audio.shared_memory import Memory
from rtsep.live.recorder import AudioTake, MidiTake
from rtsep.live.wav import GrowingWav
from rtsep.media.reading import open_audio
from tests.support import read, tone

NO_MIDI = "import sys; sys.modules['rtmidi'] = sys.modules['supriya_midi'] = None"


@pytest.fixture
def long_tone():
    soundfile.write("a.wav", tone(220, seconds=100, channels=2).T, 48000, "FLOAT")
    return read("a.wav")


def check_take(source, at_least):
    take = open_audio(Path("out.wav")).read()[:, 255:]
    assert take.shape[1] >= at_least and np.allclose(
        take, source[:, : take.shape[1]], rtol=0, atol=1e-15
    )


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"])
@pytest.mark.slow
def test_a_take_is_whole_however_the_program_ends(live, bay, long_tone, name):
    running = live(
        "--play",
        "a.wav",
        "--output-device",
        "sink",
        "--record",
        "out.wav",
        "--latency",
        "live",
        "--record-midi",
        "out.mid",
        # A synchronous JACK server waits ten seconds for each MIDI client that is killed.
        before=NO_MIDI if name == "SIGKILL" else "",
    )
    running.expect("running")
    wait_for(lambda: np.count_nonzero(bay.heard()[0]) > (2.5 if name == "SIGKILL" else 0.5) * 48000)
    assert running.finish(getattr(signal, name)) == (-9 if name == "SIGKILL" else 0)
    check_take(long_tone, np.count_nonzero(bay.heard()[0]) - (96000 if name == "SIGKILL" else 255))
    assert mido.MidiFile("out.mid").tracks[0][0].text == "rtsep preset=default"


@pytest.mark.slow
def test_a_full_disk_ends_the_take_and_not_the_sound(live, bay, long_tone):
    import resource

    running = live(
        "--play", "a.wav", "--output-device", "sink", "--record", "out.wav", "--latency", "live"
    )
    running.expect("running")
    resource.prlimit(running.process.pid, resource.RLIMIT_FSIZE, (600000, 600000))
    running.expect("out.wav has stopped")
    frames = bay.heard().shape[1]
    wait_for(lambda: bay.heard()[:, frames + 24000 :].any())
    assert running.finish(signal.SIGINT) == 1 and "cut short: out.wav" in running.output
    check_take(long_tone, 10000)


def test_a_stalled_disk_leaves_a_reported_gap_and_the_rest_in_time():
    tape, said, stop = Memory({"take": (1, 8000)}).tape("take"), [], threading.Event()
    take = AudioTake(Path("out.wav"), tape, slice(0, 1), 8000, lambda: None, said.append)
    ramp = np.arange(1, 30145, dtype="f")[None]
    tape.append(ramp)
    stop.set()
    take.run(stop)
    assert said == ["warning: the disk fell behind, so out.wav has a gap of 3.0 s at 0:00.0."]
    assert np.array_equal(read("out.wav"), ramp * (ramp > 24000))


def test_a_take_passes_4_gb():
    with io.FileIO("big.wav", "w") as file:
        wav = GrowingWav(file, 48000, 2)
        wav.frames = 2**29 - 100  # The file is sparse up to here.
        for container in ("WAV", "RF64"):
            wav.append(np.full((2, 80), 0.5, "f"))
            info = soundfile.info("big.wav")
            assert (info.format, info.frames) == (container, wav.frames)
    assert (soundfile.read("big.wav", start=-160)[0] == 0.5).all()
    Path("big.wav").unlink()


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_second_host_refuses_a_name_that_is_being_recorded(overwrite):
    first = MidiTake(Path("a.mid"), print, overwrite=overwrite)
    before = Path("a.mid").read_bytes()
    with pytest.raises(InputError, match="being recorded"):
        MidiTake(Path("a.mid"), print, overwrite=overwrite)
    assert Path("a.mid").read_bytes() == before and not first.failed
