"""Under JACK: time to first sound, from a CC or a touch to the sound, and a soak."""

import json
import os
import pty
import signal
import subprocess
import sys
import tempfile
import termios
import threading
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from bench.phone import CHROMIUM, Browser, Phone
from bench.report import table
from bench.rig import RATE, SPIN, Live, Server, patchbay, wait_for
from bench.songs import Song

_PATCH = ("--input-device", "source", "--output-device", "sink")

# The least that a compiled PortAudio callback can do, with the same stream settings as rtsep's.
_PASS_THROUGH = """
import json, sys, time, numba, numpy as np, sounddevice as sd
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
    time.sleep(float(sys.argv[1]))
    print(json.dumps(int(count[0])))
"""


def run(_songs: list[Song], options: Namespace) -> None:
    server = Server("bench")
    server.start()
    try:
        table("A warm start", ["seconds to first sound, median of 5"], [[_first_sound(server)]])
        header = ["Python", "median", "95th percentile", "worst"]
        rows = ([name, *_cc_delays(server, code)] for name, code in (("idle", ""), ("busy", SPIN)))
        table("From a CC to half of the change at the output, in ms, over 100 moves", header, rows)
        table("A fader swept by CCs over a 220 Hz tone", ["dB above 2 kHz"], [[_zipper_db(server)]])
        if CHROMIUM:
            table(
                "From a touch in Chromium to half of the change, in ms, over 40 moves on loopback",
                header[1:],
                [_touch_delays(server)],
            )
        if options.soak:
            header = ["host", "xruns", "PSS in MB after a minute", "at the end"]
            table(
                f"{options.soak:g} minutes, at the same time on two servers",
                header,
                _soak(server, 60 * options.soak),
            )
    finally:
        server.stop()


def _first_sound(server: Server) -> float:
    times = []
    for _ in range(6):
        with patchbay(server, 0.1) as bay:
            started = time.perf_counter()
            live = Live(server, *_PATCH)
            wait_for(lambda: bay.heard(1).any(), 150)
            times.append(time.perf_counter() - started)
            live.expect("running")
            live.finish(signal.SIGTERM)
    return float(np.median(times[1:]))


def _cc_delays(server: Server, before: str) -> list[float]:
    """A steady level goes in, and both stems' faders go between unity and silence."""
    with patchbay(server, 0.25) as bay:
        live = Live(server, *_PATCH, before=before)
        live.expect("virtual port")
        if before:
            live.process.send_signal(signal.SIGUSR1)
        bay.plug_midi()
        time.sleep(3)
        for move in range(100):
            bay.send_together([[0xB0, cc, 64 * (move % 2)] for cc in (20, 21)])
            time.sleep(0.15)
        live.finish(signal.SIGTERM)
        heard, sent_at = bay.heard()[0], bay.sent_at()[::2]
    return _delays_ms(heard > 0.125, sent_at)


def _delays_ms(is_open: np.ndarray, sent_at: list[int]) -> list[float]:
    """The moves close and open the sound in turn."""
    delays = [np.argmax(is_open[at:] == bool(move % 2)) for move, at in enumerate(sent_at)]
    if not np.median(delays):
        raise RuntimeError("the level did not follow the moves")
    return [float(ms) for ms in np.percentile(delays, [50, 95, 100]) * 1000 / RATE]


def _zipper_db(server: Server) -> float:
    """Steps in a gain spread a low tone upwards, where it has nothing of its own."""
    with patchbay(server) as bay:
        bay.play(np.tile(0.25 * np.sin(2 * np.pi * 220 * np.arange(100 * RATE) / RATE), (2, 1)))
        live = Live(server, *_PATCH)
        live.expect("virtual port")
        bay.plug_midi()
        time.sleep(1)
        for value in [*range(64, 0, -1), *range(64)]:
            bay.send(0xB0, 20, value)
            bay.send(0xB0, 21, value)
            time.sleep(0.01)
        live.finish(signal.SIGTERM)
        heard = bay.heard()[0, bay.sent_at()[0] : bay.sent_at()[-1]]
    power = np.abs(np.fft.rfft(heard * np.hanning(heard.size))) ** 2
    return float(10 * np.log10(power[2000 * heard.size // RATE :].sum() / power.sum()))


def _touch_delays(server: Server) -> list[float]:
    """The time of the browser's own input pipeline is included."""
    fader, sent_at = "#knob-output_db .fader", []
    with patchbay(server, 0.25) as bay, closing(Browser()) as browser:
        live = Live(server, *_PATCH, "--remote", "0")
        live.expect("remote: ")
        phone = Phone(browser, live.output.partition("remote: ")[2].split()[0])
        phone.touch("Start", fader, 0.95)
        phone.touch("Move", fader, 0.8)
        points = [phone.point(fader, share) for share in (0.3, 0.8)]
        for move in range(40):
            time.sleep(0.3)
            sent_at.append(bay.frames())
            phone.ask("Input.dispatchTouchEvent", type="touchMove", touchPoints=[points[move % 2]])
        time.sleep(0.3)
        live.finish(signal.SIGTERM)
        return _delays_ms(bay.heard()[0] > 0.125, sent_at)


def _soak(server: Server, seconds: float) -> Iterator[list[Any]]:
    """rtsep runs its screen on a pseudo-terminal, records, and switches preset every 5 s.

    Its knobs move 100 times a second.
    """
    environment = os.environ | server.environment | {"TERM": "xterm-256color"}
    terminal, child_side = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    tail = bytearray()

    def drain() -> None:
        with suppress(OSError):
            while data := os.read(terminal, 65536):
                tail[:] = tail[-4096:] + data

    threading.Thread(target=drain, daemon=True).start()
    other = Server("bare")
    other.start()
    with _moving_knobs(server) as connect, tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "rtsep", "live"]
        command += ["--record", f"{folder}/take.wav", "--record-midi", f"{folder}/take.mid"]
        streams: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), child_side)
        live = subprocess.Popen(command, env=environment, **streams)
        wait_for(lambda: b"xruns" in tail, 150)
        connect()
        command = [sys.executable, "-c", _PASS_THROUGH, str(seconds)]
        bare = subprocess.Popen(command, env=os.environ | other.environment, stdout=subprocess.PIPE)
        memory = []
        for wait in (min(60, seconds), max(seconds - 60, 0)):
            time.sleep(wait)
            memory.append(_megabytes(live.pid))
        live.terminate()
        live.wait()
        wait_for(lambda: b"stopped after" in tail)
    yield ["rtsep live", int(tail.rpartition(b", with ")[2].split()[0]), *memory]
    yield ["bare pass-through", json.loads(bare.communicate()[0]), "", ""]
    other.stop()


def _megabytes(pid: int) -> float:
    """PSS, in which a shared page counts once, with that of the driver's process."""
    children = "".join(path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children"))
    own = int(Path(f"/proc/{pid}/smaps_rollup").read_text().partition("Pss:")[2].split()[0]) / 1e3
    return own + sum(_megabytes(int(child)) for child in children.split())


@contextmanager
def _moving_knobs(server: Server) -> Iterator[Any]:
    """Through rtmidi, which unlike the Patchbay keeps Python out of JACK's cycle."""
    import jack
    import rtmidi

    os.environ.update(server.environment)
    out, stop = rtmidi.MidiOut(rtmidi.API_UNIX_JACK, "hands"), threading.Event()
    out.open_virtual_port("out")

    def move() -> None:
        program = 0
        while not stop.wait(0.01):
            now = time.monotonic()
            if program != (program := int(now / 5) % 5):
                out.send_message([0xC0, program])
            out.send_message([0xB0, 20 + int(now) % 6, int(64 + 60 * np.sin(5 * now))])

    def connect() -> None:
        with closing(jack.Client("patch")) as client:
            client.connect("hands:out", "rtsep:rtsep")

    mover = threading.Thread(target=move)
    mover.start()
    try:
        yield connect
    finally:
        stop.set()
        mover.join()
        out.delete()
