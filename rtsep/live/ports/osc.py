"""OSC as a view of the desk: `/rtsep/<knob>`, the player's commands and the presets."""

import logging
import math
import socket
import threading
from typing import Any

from pythonosc.osc_packet import OscPacket

from rtsep.errors import InputError, parsing, unknown
from rtsep.live.host import Host
from rtsep.store.bindings import COMMANDS

_MOST_REPORTS = 32

# python-osc would log a line for each packet with an argument of a kind that it does not know.
logging.getLogger().addFilter(lambda record: "pythonosc" not in record.pathname)


class Osc:
    def __init__(self, host: Host, listening: socket.socket) -> None:
        self._host, self._socket = host, listening
        self._reported: set[str] = set()

    def run(self, stop: threading.Event) -> None:
        self._socket.settimeout(0.1)
        while not stop.is_set():
            try:
                packet = self._socket.recv(65536)
            except OSError:  # A timeout or, on Windows, a packet that is too long.
                continue
            self.receive(packet)

    def receive(self, packet: bytes) -> None:
        """A bundle takes effect as it arrives, whatever its time tag."""
        try:
            with parsing(InputError):
                messages = [timed.message for timed in OscPacket(packet).messages]
        except InputError:
            return self._report("", "a malformed packet was ignored.")
        for message in messages:
            try:
                self._obey(message.address, message.params)
            except InputError as error:
                self._report(message.address, f"{message.address!r:.60} was ignored: {error}")

    def _obey(self, address: str, values: list[Any]) -> None:
        host, desk, name = self._host, self._host.desk, address.removeprefix("/rtsep/")
        knobs = list(desk.shown())
        mutes = [f"{knob}/mute" for knob in knobs if desk.knob(knob).unit == "dB"]
        player = [*COMMANDS, "seek", "song"] if host.player else []
        if name == address or name not in (known := [*knobs, "preset", *player, *mutes]):
            raise InputError(unknown("address under /rtsep/", name, [*knobs, "preset", *player]))
        if name == "preset":
            offered = {path.stem: path for path in reversed(host.presets())}
            if len(values) != 1 or not isinstance(values[0], str) or values[0] not in offered:
                raise InputError(f"it takes one of these names: {', '.join(sorted(offered))}.")
            host.switch(offered[values[0]])
        elif name in COMMANDS:
            if not values or _number(values):  # A button sends 1, and then 0.
                desk.command(name)
        elif name in mutes:
            desk.mute(name.removesuffix("/mute"), bool(_number(values)))
        elif name in known and "." in name:
            knob = desk.knob(name)
            desk.set(name, min(max(_number(values), knob.low), knob.high))
        else:
            desk.set(name, _number(values))

    def _report(self, about: str, text: str) -> None:
        if about not in self._reported and len(self._reported) < _MOST_REPORTS:
            self._reported.add(about)
            self._host.say(f"warning: OSC: {text}")


def _number(values: list[Any]) -> float:
    if len(values) != 1 or not isinstance(values[0], int | float) or not math.isfinite(values[0]):
        raise InputError("it takes one finite number.")
    return round(min(max(float(values[0]), -1e6), 1e6), 5)
