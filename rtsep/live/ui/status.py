"""What the screen and the plain lines both show of a running host."""

import time
from typing import ClassVar, NamedTuple

import numpy as np

from rtsep.live.audio.bridge import METERS
from rtsep.live.host import Host
from rtsep.live.recorder import timecode

FLOOR_DB = -60.0
_FALL_DB_PER_S, _ALERT_S = 30, 2


class Status(NamedTuple):
    levels_db: dict[str, float]
    load: float
    xruns: int
    alerts: list[str]


def route(host: Host) -> str:
    source, sink, rate = host.routing[:3]
    origin = source.name if source else host.show.play and host.show.play.name
    return f"{origin} → {sink.name}, {rate} Hz"


def delay(host: Host) -> str:
    """From the input's socket to the output's, as far as the driver reports it."""
    ms = 1000 / host.routing.rate
    parts = {"engine": host.engine.latency_samples * ms, "device": 1000 * host.audio.delay_s}
    if effects := int(host.bridge["wanted_delay"]):
        parts["effects"] = effects * ms
    detail = " + ".join(f"{name} {value:.1f}" for name, value in parts.items())
    return f"delay {sum(parts.values()):.1f} ms ({detail})"


class Monitor:
    """Reads the callback's counters, and turns their changes into falling meters and alerts."""

    _ALERTS: ClassVar = {
        "late_frames": "effects late, dry stems playing",
        "limited_frames": "at the ceiling",
        "starved_frames": "the file is read too slowly",
    }

    def __init__(self, host: Host) -> None:
        self._host, self._then = host, time.monotonic()
        self._levels = np.full(len(METERS), FLOOR_DB)
        self._counts = dict.fromkeys([*self._ALERTS, "xruns"], 0)
        self._raised = dict.fromkeys(self._counts, -np.inf)

    def read(self) -> Status:
        host, now = self._host, time.monotonic()
        peaks = 20 * np.log10(np.maximum(host.bridge["peaks"], 10 ** (FLOOR_DB / 20)))
        host.bridge["peaks"] = 0
        self._levels = np.maximum(peaks, self._levels - _FALL_DB_PER_S * (now - self._then))
        self._then = now
        for counter, before in self._counts.items():
            self._counts[counter] = int(host.bridge[counter])
            if self._counts[counter] > before:
                if counter == "xruns" and host.takes and now - self._raised[counter] > 10:
                    host.say(f"warning: an xrun may have left a gap at {timecode(host.seconds)}.")
                self._raised[counter] = now
        alerts = ["device lost"] * host.device_lost
        alerts += ["effects failed, dry stems playing"] * bool(host.sends.failure)
        alerts += ["recording stopped"] * any(take.failed for take in host.takes)
        alerts += [
            text for counter, text in self._ALERTS.items() if now - self._raised[counter] < _ALERT_S
        ]
        levels = dict(zip(METERS, self._levels.tolist(), strict=True))
        return Status(levels, float(host.bridge["load"]), self._counts["xruns"], alerts)
