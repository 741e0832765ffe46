import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pedalboard import Compressor

from rtsep import Chain, InputError, Separator
from tests.support import mixture

PIECES = [
    gain * mixture(seconds=0.5)[:, start:] for gain, start in ((1, 0), (0.1, 99), (2, 5000))
] * 3


class Gate:
    """An effect that holds its thread until it is let go."""

    def __init__(self):
        self.entered, self.released = threading.Event(), threading.Event()

    def __call__(self, audio, _rate):
        self.entered.set()
        assert self.released.wait(60)
        return audio


def test_whole_pieces_from_many_threads_come_out_right_even_through_different_chains():
    separator = Separator(drums_db=6, drums=Compressor(-30, 4))
    wanted = [separator(piece, 44100) for piece in PIECES]
    ways = [separator, Chain([separator]), Chain([Chain([separator])])] * 3
    with ThreadPoolExecutor(3) as pool:
        found = pool.map(lambda way, piece: way(piece, 44100), ways, PIECES)
        assert all(map(np.array_equal, wanted, found))


@pytest.mark.parametrize(("first", "second"), [(False, False), (False, True), (True, False)])
def test_nothing_else_may_run_beside_a_stream(first, second):
    gate, separator = Gate(), Separator()
    with ThreadPoolExecutor(1) as pool:
        held = pool.submit(Chain([separator, gate]), PIECES[0], 44100, reset=first)
        assert gate.entered.wait(60)
        with pytest.raises(InputError, match="Separator is in use by another thread"):
            separator(PIECES[1], 44100, reset=second)
        assert Separator()(PIECES[1], 44100).shape == PIECES[1].shape  # Another one runs meanwhile.
        gate.released.set()
        assert np.array_equal(held.result()[:, :9999], PIECES[0][:, :9999])


def test_a_stream_may_change_threads_but_is_not_restarted_behind_its_back():
    separator, chunks = Separator(drums_db=6), np.split(PIECES[0], 2, axis=1)
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(separator, chunks[0], 44100, reset=False).result()
        found = np.concatenate([first, separator(chunks[1], 44100, reset=False)], axis=1)
        assert np.array_equal(found, Separator(drums_db=6)(PIECES[0], 44100, reset=False))
        pool.submit(separator, PIECES[1], 44100).result()
    with pytest.raises(InputError, match="in use"):
        separator(chunks[0], 44100, reset=False)
    chain = Chain([separator])
    chain(chunks[0], 44100, reset=False)
    separator(PIECES[1], 44100)
    with pytest.raises(InputError, match="in use"):
        chain(chunks[1], 44100, reset=False)
    chain.reset()
    assert np.array_equal(chain(chunks[0], 44100, reset=False), first)
