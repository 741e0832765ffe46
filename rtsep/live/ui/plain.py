"""Follows a performance in plain lines, for logs, pipes and screen readers."""

import time
from collections.abc import Callable

from rtsep.live.host import Host
from rtsep.live.recorder import timecode
from rtsep.live.ui import status

_STATUS_S, _SETTLE_S = 10, 0.25


def follow(
    host: Host, monitor: status.Monitor, stopping: Callable[[], bool], write: Callable[[str], None]
) -> None:
    write(f"running: {status.route(host)}, preset {host.desk.preset.name}, {status.delay(host)}")
    reported = time.monotonic()
    settled = 0.0
    song = ""
    alerts: list[str] = []
    knobs, delay = status.values(host), status.delay(host)
    while not stopping() and not host.finished:
        time.sleep(0.02)
        state, now = monitor.read(), time.monotonic()
        for notice in host.notices.take():
            write(str(notice))
        for alert in state.alerts:
            if alert not in alerts and alert != "device lost":
                write(f"warning: {alert}")
        alerts = state.alerts
        if now - settled > _SETTLE_S:
            before, knobs, settled = knobs, status.values(host), now
            if moved := [
                f"{name} {text}" for name, text in knobs.items() if text != before.get(name, text)
            ]:
                write(", ".join(moved))
            if (playing := status.playing(host)) and song != (song := _song(playing)):
                write(f"{song}, at {playing.time}")
            if delay != (delay := status.delay(host)):
                write(delay)
        if now - reported > _STATUS_S and not host.driver.is_lost:
            levels = "  ".join(f"{name} {db:.0f}" for name, db in state.levels_db.items())
            write(
                f"{timecode(host.seconds)}  {levels} dB  DSP {state.load:.0%}  xruns {state.xruns}"
            )
            reported = now


def _song(playing: status.Playing) -> str:
    words = f"{'paused' if playing.paused else 'playing'}: {playing.title}"
    return f"{words}, {playing.loop}" if playing.loop else words
