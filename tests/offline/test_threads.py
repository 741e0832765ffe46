import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile
from threadpoolctl import threadpool_info, threadpool_limits

import rtsep
from rtsep.batch import cores
from rtsep.offline import correction, studio_pass
from rtsep.offline.core import OfflineCore
from rtsep.store import dictionaries
from tests.support import mixture, read

RATE = 44100


@pytest.fixture(autouse=True)
def short_segments(monkeypatch):
    """1.5 s at a time, by 0.75 s on either side."""
    monkeypatch.setattr(studio_pass, "SEGMENT", 512)
    monkeypatch.setattr(studio_pass, "CONTEXT", 256)


@pytest.fixture
def song(tmp_path):
    soundfile.write(tmp_path / "song.wav", mixture(RATE, 1, 4).T, RATE, "FLOAT")
    return tmp_path / "song.wav"


def played(core, audio, at, move):
    """The remix, with `move(core)` made at frame `at` of the output."""
    delay = core.latency_samples
    before, after = np.hsplit(np.pad(audio, [(0, 0), (0, delay)]), [delay + at])
    out = [core.remix(before)]
    move(core)
    return np.hstack([*out, core.remix(after)])[:, delay:]


@pytest.mark.parametrize(
    ("knobs", "move"),
    [
        ({}, lambda core: core.set({"sharpness": 3})),
        ({}, lambda core: core.use(dictionaries.load("jazz"))),
        ({"recall": 0}, lambda core: core.set({"recall": 1})),
    ],
    ids=["a mask knob", "a dictionary", "a late correction"],
)
def test_working_ahead_gives_the_same_samples_whatever_moves(knobs, move):
    audio = mixture(RATE, 1, 4)
    form = (RATE, 1, dictionaries.load("universal"), {"drums_db": -60} | knobs)
    plain = played(OfflineCore(*form), audio, 80000, move)
    with ThreadPoolExecutor(3) as threads:
        assert np.array_equal(played(OfflineCore(*form, threads, 3), audio, 80000, move), plain)


@pytest.mark.parametrize("silences_s", [(0, 2.5), (3.2, 1.6), (0.3, 7)])
def test_nor_does_it_matter_where_long_silences_fall(silences_s, monkeypatch):
    monkeypatch.setattr(studio_pass, "WARM_UP", 512)
    parts = [np.pad(mixture(RATE, 1, 0.5), [(0, 0), (int(s * RATE), 0)]) for s in silences_s]
    form, audio = (RATE, 1, dictionaries.load("universal"), {"drums_db": -60}), np.hstack(parts)
    plain = played(OfflineCore(*form), audio, 0, str)
    with ThreadPoolExecutor(3) as threads:
        assert np.array_equal(played(OfflineCore(*form, threads, 3), audio, 0, str), plain)
    assert np.abs(plain[:, -10000:]).max() > 0.01


def test_jobs_share_the_cores_fairly_and_within_the_cap_on_memory(monkeypatch):
    monkeypatch.setattr(cores, "count", lambda: 64)
    assert [cores.threads(jobs, 48000, 2) for jobs in (1, 16, 32, 33)] == [10, 4, 2, 0]
    assert cores.threads(1, 192000, 8) == 1


def test_a_lone_job_uses_every_core_and_gives_the_same_stems(song, monkeypatch):
    threads, correct = set(), correction.correction

    def noting_the_thread(*arguments):
        threads.add(threading.current_thread())
        return correct(*arguments)

    def drums(folder, count, executor=None):
        threads.clear()
        monkeypatch.setattr(cores, "count", lambda: count)
        (outcome,) = rtsep.split_files(song, song.with_name(folder), executor=executor)
        return read(outcome.outputs[0])

    monkeypatch.setattr(correction, "correction", noting_the_thread)
    on_one = drums("one", 1)
    assert threads == {threading.current_thread()}

    for count in (2, 5):
        assert np.array_equal(drums(f"on {count}", count), on_one)
        assert len(threads) > 1 and not any(thread.is_alive() for thread in threads)

    with ThreadPoolExecutor(4) as pool:  # One file leaves its other workers idle.
        assert np.array_equal(drums("pooled", 2, pool), on_one) and len(threads) == 2


def test_a_fault_on_the_second_thread_fails_the_job_and_leaves_no_file(song, monkeypatch):
    monkeypatch.setattr(cores, "count", lambda: 2)
    monkeypatch.setattr(correction, "correction", lambda *_: 1 / 0)
    (outcome,) = rtsep.split_files(song, song.with_name("stems"))
    assert outcome.status == "failed"
    assert "ZeroDivisionError" in outcome.messages[0]
    assert not any(path.is_file() for path in song.with_name("stems").rglob("*"))


def test_the_samples_do_not_depend_on_blas_threads_which_are_left_as_they_were():
    def drums(threads):
        with threadpool_limits(threads, "blas"):
            before = threadpool_info()
            stems = rtsep.Separator(latency="offline").split(mixture(RATE, 1, 2), RATE)
            assert threadpool_info() == before
        return stems.drums

    assert np.array_equal(drums(1), drums(2))
