import io
import shutil
import signal
import sys
import threading
from pathlib import Path

import mido
import numpy as np
import pytest
import soundfile

from bench.rig import wait_for
from rtsep import InputError
from rtsep.live.audio.shared_memory import Memory
from rtsep.live.notices import Notices
from rtsep.live.recorder import AudioTake, MidiTake
from rtsep.live.wav import GrowingWav
from rtsep.media.reading import open_audio
from tests.live.waiting import notice, play_for
from tests.support import read, tone

NO_MIDI = "import sys; sys.modules['rtmidi'] = sys.modules['supriya_midi'] = None"


def mono_ring(frames):
    memory = Memory()
    memory.make_rings({"take": (1, frames)})
    return memory.ring("take")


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
    assert "rtsep preset=default" in [
        getattr(each, "text", "") for each in mido.MidiFile("out.mid")
    ]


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
    ring, said, stop = mono_ring(8000), Notices(), threading.Event()
    take = AudioTake(Path("out.wav"), ring, slice(0, 1), 8000, lambda: None, said)
    ramp = np.arange(1, 30145, dtype="f")[None]
    ring.append(ramp)
    stop.set()
    take.run(stop)
    assert [*map(str, said.take())] == [
        "warning: the disk fell behind, so out.wav has a gap of 3.0 s at 0:00.0."
    ]
    assert np.array_equal(read("out.wav"), ramp * (ramp > 24000))


def running_take(path):
    ring, said, stop = mono_ring(80000), Notices(), threading.Event()
    take = AudioTake(Path(path), ring, slice(0, 1), 8000, lambda: None, said)
    thread = threading.Thread(target=take.run, args=(stop,))
    thread.start()
    ring.append(np.arange(1000, dtype="f")[None])
    wait_for(lambda: take.wav.frames == 1000)

    def finish():
        ring.append(np.arange(1000, 2000, dtype="f")[None])
        stop.set()
        thread.join()
        return take, str(said.take()[0])

    return finish


@pytest.mark.skipif(sys.platform == "win32", reason="Windows protects a file that is open")
@pytest.mark.parametrize("remove", [shutil.rmtree, lambda folder: shutil.move(folder, "trash")])
def test_a_take_whose_folder_is_deleted_is_rescued_whole(remove):
    finish = running_take("takes/a.wav")
    remove("takes")
    take, said = finish()
    assert not take.failed and said.startswith("warning") and "rescued" in said
    assert np.array_equal(read("takes/a.wav")[0], np.arange(2000))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows protects a file that is open")
def test_a_take_that_cannot_be_rescued_is_reported_lost():
    finish = running_take("takes/a.wav")
    Path("in the way").touch()
    shutil.rmtree("takes")
    Path("in the way").rename("takes")
    take, said = finish()
    assert take.failed and said.startswith("error") and "is lost" in said


@pytest.mark.slow
def test_record_on_a_full_disk_leaves_no_file_and_a_gap_has_the_takes_own_time(host):
    import resource

    with host(record=Path("takes")) as running:
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        for room, words in ((0, "cannot write"), (100, "Nothing was recorded")):
            play_for(running, 0.6)
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
            try:
                running.desk.command("record")
                notice(running, words)
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            assert not [*Path("takes").iterdir()]
        play_for(running, 3)
        running.desk.command("record")
        notice(running, "recording takes")
        running.driver._child.send("stop")
        gap_s = float(notice(running, "has a gap at 0:").partition("0:")[2][:4])
        assert gap_s < running.seconds - 4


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
    first = MidiTake(Path("a.mid"), Notices(), overwrite=overwrite)
    before = Path("a.mid").read_bytes()
    with pytest.raises(InputError, match="being recorded"):
        MidiTake(Path("a.mid"), Notices(), overwrite=overwrite)
    assert Path("a.mid").read_bytes() == before and not first.failed
