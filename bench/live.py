"""Under JACK: time to first sound, from a CC or a touch to the sound, and a soak."""

import signal
import time
from argparse import Namespace
from contextlib import closing

import numpy as np

from bench import soak
from bench.phone import CHROMIUM, Browser, Phone
from bench.report import table
from bench.rig import RATE, SPIN, Live, Server, patchbay, wait_for
from bench.songs import Song

_PATCH = ("--input-device", "source", "--output-device", "sink")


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
    finally:
        server.stop()
    if options.soak:
        soak.run(options.soak)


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
