"""A long run of `rtsep live` at work, beside two bare pass-throughs that show the noise."""

import os
import pty
import re
import subprocess
import sys
import tempfile
import termios
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from bench.report import table
from bench.rig import Server, wait_for

# The least that a compiled PortAudio callback can do, with the same stream settings as rtsep's.
_PASS_THROUGH = """
import sys, numba, numpy as np, sounddevice as sd
floats, count = numba.types.CPointer(numba.float32), np.zeros(1, np.int64)
counter = numba.types.CPointer(numba.int64)
@numba.cfunc(numba.intc(floats, floats, numba.uint64, numba.intp, numba.uint64, counter))
def callback(inputs, outputs, frames, _, flags, xruns):
    for n in range(2 * frames):
        outputs[n] = inputs[n]
    xruns[0] += (flags & 15) != 0
    return 0
with sd._StreamBase(kind="duplex", channels=2, blocksize=0, latency="low", wrap_callback=None,
        callback=sd._ffi.cast("PaStreamCallback*", callback.address),
        userdata=sd._ffi.cast("void*", count.ctypes.data)):
    for _ in sys.stdin:
        print(count[0], flush=True)
"""
# 100 moves a second, and a preset every 5 s. RtMidi keeps Python out of JACK's cycle.
_HANDS = """
import math, time, rtmidi
out, program = rtmidi.MidiOut(rtmidi.API_UNIX_JACK, "hands"), 0
out.open_virtual_port("out")
print(flush=True)
while True:
    time.sleep(0.01)
    now = time.monotonic()
    if program != (program := int(now / 5) % 5):
        out.send_message([0xC0, program])
    out.send_message([0xB0, 20 + int(now) % 6, int(64 + 60 * math.sin(5 * now))])
"""
_PARTS, _SETTLING_S = 6, 30
_XRUNS = re.compile(rb"xruns (\d+)")


def run(minutes: float) -> None:
    """Each host has a server of its own, and on each the same controller is playing."""
    with ExitStack() as stack:
        servers = [stack.enter_context(_with_a_controller(name)) for name in "abc"]
        bare = [stack.enter_context(pass_through(server)) for server in servers[1:]]
        pid, xruns = stack.enter_context(_rtsep(servers[0]))
        counters, counts, memory = [xruns, *bare], [], []
        for part in range(_PARTS + 1):
            time.sleep(60 * minutes / _PARTS if part else _SETTLING_S)
            counts.append([counter() for counter in counters])
            memory.append(_megabytes(pid))
    parts = np.diff(counts, axis=0).tolist()
    rows = [[n + 1, *part, *memory[n + 1]] for n, part in enumerate(parts)]
    rows = [["start", "", "", "", *memory[0]], *rows, ["all", *np.sum(parts, 0).tolist(), "", ""]]
    header = ["part", "rtsep", "pass-through", "another", "PSS in MB", "of it, not from files"]
    table(f"Xruns in {minutes:g} minutes, at the same time on three servers", header, rows)


@contextmanager
def pass_through(server: Server) -> Iterator[Callable[[], int]]:
    pipes: dict[str, Any] = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    command = [sys.executable, "-c", _PASS_THROUGH]
    with subprocess.Popen(command, 0, env=os.environ | server.environment, **pipes) as bare:

        def xruns() -> int:
            assert bare.stdin and bare.stdout
            bare.stdin.write(b"\n")
            return int(bare.stdout.readline())

        xruns()
        yield xruns


@contextmanager
def _rtsep(server: Server) -> Iterator[tuple[int, Callable[[], int]]]:
    """It runs its screen on a pseudo-terminal, and records. The count is read off that screen."""
    import jack

    environment = os.environ | server.environment | {"TERM": "xterm-256color"}
    terminal, child_side = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    tail = bytearray()

    def drain() -> None:
        with suppress(OSError):
            while data := os.read(terminal, 65536):
                tail[:] = tail[-65536:] + data

    threading.Thread(target=drain, daemon=True).start()
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "rtsep", "live"]
        command += ["--record", f"{folder}/take.wav", "--record-midi", f"{folder}/take.mid"]
        streams: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), child_side)
        with subprocess.Popen(command, env=environment, **streams) as live:
            try:
                wait_for(lambda: _XRUNS.search(bytes(tail)), 150)
                with closing(jack.Client("patch", servername=server.name)) as client:
                    client.connect("hands:out", "rtsep:rtsep")
                yield live.pid, lambda: int(_XRUNS.findall(bytes(tail))[-1])
                if live.poll() is not None:
                    raise RuntimeError("rtsep live ended during the soak")
            finally:
                live.terminate()


def _megabytes(pid: int) -> np.ndarray:
    """PSS, in which a shared page counts once, with that of the driver's process.

    The files' part moves whenever another program loads the same libraries.
    """
    children = [child.pid for child in psutil.Process(pid).children()]
    text = Path(f"/proc/{pid}/smaps_rollup").read_text()
    whole, files = (int(text.partition(f"{key}:")[2].split()[0]) for key in ("Pss", "Pss_File"))
    own = np.array([whole, whole - files]) / 1e3
    return np.sum([own, *map(_megabytes, children)], axis=0)


@contextmanager
def _with_a_controller(name: str) -> Iterator[Server]:
    server = Server(f"soak-{name}")
    server.start()
    command, environment = [sys.executable, "-c", _HANDS], os.environ | server.environment
    try:
        with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as hands:
            try:
                assert hands.stdout and hands.stdout.readline()
                yield server
            finally:
                hands.terminate()
    finally:
        server.stop()
