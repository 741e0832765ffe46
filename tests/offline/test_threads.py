import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile
from threadpoolctl import threadpool_info, threadpool_limits

import rtsep
from rtsep.batch import helper
from rtsep.offline import correction, studio_pass
from rtsep.offline.core import OfflineCore
from rtsep.offline.pipelined import PipelinedCore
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
    with ThreadPoolExecutor(1) as thread:
        assert np.array_equal(played(PipelinedCore(*form, thread), audio, 80000, move), plain)


def test_a_lone_job_uses_a_second_core_and_gives_the_same_stems(song, monkeypatch):
    threads, correct = set(), correction.correction

    def noting_the_thread(*arguments):
        threads.add(threading.current_thread())
        return correct(*arguments)

    def drums(folder, cores, executor=None):
        threads.clear()
        monkeypatch.setattr(helper, "cores", lambda: cores)
        (outcome,) = rtsep.split_files(song, song.with_name(folder), executor=executor)
        return read(outcome.outputs[0])

    monkeypatch.setattr(correction, "correction", noting_the_thread)
    on_one = drums("one", 1)
    assert threads == {threading.current_thread()}

    assert np.array_equal(drums("two", 2), on_one)
    (second,) = threads
    assert second is not threading.current_thread()
    assert not second.is_alive()

    with ThreadPoolExecutor(1) as pool:
        assert np.array_equal(drums("pooled", 2, pool), on_one)
        assert threads == {pool.submit(threading.current_thread).result()}


def test_a_fault_on_the_second_thread_fails_the_job_and_leaves_no_file(song, monkeypatch):
    monkeypatch.setattr(helper, "cores", lambda: 2)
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
