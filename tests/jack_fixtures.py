"""A real JACK server, and rtsep on it."""

import ctypes.util
import os
import shutil
import signal
from contextlib import contextmanager

import pytest

from bench.rig import Live, Server, patchbay
from rtsep.control.settings import Settings
from rtsep.live.audio import devices
from tests.support import require


@pytest.fixture(scope="session")
def _shared_server():
    require(shutil.which("jackd") and ctypes.util.find_library("portaudio"), "JACK and PortAudio")
    server = Server("tests")
    server.start()
    os.environ.update(server.environment)
    yield server
    devices.release()
    server.stop()


@pytest.fixture
def server(_shared_server):
    """So one hang of the server does not fail every test after it."""
    _shared_server.restart_if_hung()
    return _shared_server


@pytest.fixture
def bay(server):
    with patchbay(server) as bay:
        yield bay


@pytest.fixture
def live(server):
    """Starts `rtsep live` in another process, and makes sure that it ends."""
    started = []

    def start(*flags, on=server, before=""):
        started.append(Live(on, *flags, before=before))
        return started[-1]

    yield start
    for each in started:
        each.finish(signal.SIGTERM)  # A killed client would stall the server.


@pytest.fixture
def deck():
    """Makes a Host that plays songs, and needs no JACK."""
    from tests.live import deck

    return deck.load


@pytest.fixture
def host(bay):
    """Runs a Host in this process, between the bay's source and sink."""
    from rtsep.live.audio.routing import Patch
    from rtsep.live.host import Host
    from rtsep.live.options import Options

    @contextmanager
    def running(preset="default", patch=None, options=None, **show):
        devices.release()
        named = {"latency": "live"} if "play" in show else {}
        settings = Settings.of("live", preset, **named | (options or {}))
        with Host(Options(settings, Patch("source", "sink", **patch or {}), **show)) as host:
            yield host

    return running
