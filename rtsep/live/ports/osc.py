"""OSC as a view of the desk: `/rtsep/<knob>`, the commands and the presets, and their changes."""

import logging
import math
import select
import socket
import threading
import time
from contextlib import suppress
from typing import Any

from pythonosc.osc_message_builder import OscMessageBuilder
from pythonosc.osc_packet import OscPacket

from rtsep.dsp.knobs import Role
from rtsep.errors import InputError, parsing, unknown
from rtsep.live.host import Host
from rtsep.live.ui import status
from rtsep.store.commands import Command
from rtsep.store.storage import readable

MOST_SUBSCRIBERS = 8
_MOST_REPORTS = 32
_EVERY_S = 0.05

Address = tuple[Any, ...]

# python-osc would log a line for each packet with an argument of a kind that it does not know.
logging.getLogger().addFilter(lambda record: "pythonosc" not in record.pathname)


class Osc:
    def __init__(self, host: Host, listening: socket.socket) -> None:
        self._host = host
        self._socket = listening
        self._reported: set[str] = set()
        self._told: dict[Address, dict[str, Any]] = {}
        """What each subscriber was last sent."""

    def run(self, stop: threading.Event) -> None:
        self._socket.setblocking(False)
        told_at = 0.0
        while not stop.is_set():
            if select.select([self._socket], [], [], _EVERY_S)[0]:
                # Windows raises for a packet that is too long, and for a subscriber that has gone.
                with suppress(OSError):
                    self.receive(*self._socket.recvfrom(65536))
            if self._told and time.monotonic() - told_at > _EVERY_S:
                told_at = time.monotonic()
                self._tell()

    def receive(self, packet: bytes, sender: Address) -> None:
        """A bundle takes effect as it arrives, whatever its time tag."""
        try:
            with parsing(InputError):
                messages = [timed.message for timed in OscPacket(packet).messages]
        except InputError:
            return self._report("", "a malformed packet was ignored.")
        for message in messages:
            try:
                if message.address in ("/rtsep/subscribe", "/rtsep/unsubscribe"):
                    self._subscribe(message.address, message.params, sender)
                elif not message.address.startswith("/rtsep/state/"):  # An echo of our own.
                    self._obey(message.address, message.params)
            except InputError as error:
                self._report(message.address, f"{message.address!r:.60} was ignored: {error}")

    def state(self) -> dict[str, Any]:
        """By address. A knob's is the one that sets it, so that a client's fader follows."""
        desk, found = self._host.desk, dict[str, Any]()
        with desk.lock:
            for name, control in desk.shown().items():
                found[name] = float(control.level)
                if control.knob.is_gain:
                    found[f"{name}/mute"] = int(control.is_muted)
                if control.knob.role is Role.EFFECT:
                    found[f"state/{name}/label"] = status.label(control.knob)
                    found[f"state/{name}/text"] = status.value(control)
                    found[f"state/{name}/low"] = float(control.knob.low)
                    found[f"state/{name}/high"] = float(control.knob.high)
            found["preset"] = readable(desk.preset.name)
        found["state/loading"] = self._host.programs.loading
        found["state/recording"] = int(bool(self._host.takes.running))
        if playing := status.playing(self._host):
            found["state/song"] = playing.number
            found["state/title"] = playing.name
            found["state/paused"] = int(playing.paused)
            found["state/seconds"] = int(playing.at_s)
            found["state/loop"] = playing.loop
        return {f"/rtsep/{name}": value for name, value in found.items()}

    def _subscribe(self, address: str, values: list[Any], sender: Address) -> None:
        """Only ever the sender's own machine, on the port that it names or sent from."""
        port = _number(values) if values else sender[1]
        if port not in range(1, 65536):
            raise InputError("it takes a port, or nothing.")
        subscriber = (sender[0], int(port), *sender[2:])
        self._told.pop(subscriber, None)
        if address == "/rtsep/subscribe":
            self._told = dict([*self._told.items(), (subscriber, {})][-MOST_SUBSCRIBERS:])

    def _tell(self) -> None:
        state = self.state()
        for subscriber, told in self._told.items():
            with suppress(OSError):  # What cannot go at once is tried again next time.
                for address, value in state.items():
                    if told.get(address) != value:
                        message = OscMessageBuilder(address)
                        message.add_arg(value)
                        self._socket.sendto(message.build().dgram, subscriber)
                        told[address] = value

    def _obey(self, address: str, values: list[Any]) -> None:
        host = self._host
        desk = self._host.desk
        name = address.removeprefix("/rtsep/")
        knobs = {name: control.knob for name, control in desk.shown().items()}
        mutes = [f"{name}/mute" for name, knob in knobs.items() if knob.is_gain]
        listed = [*knobs, "preset", *desk.commands, "subscribe", "unsubscribe"]
        if name == address or name not in (*listed, *mutes):
            raise InputError(unknown("address under /rtsep/", name, listed))
        if name == "preset":
            offered = {readable(path.stem): path for path in reversed(host.programs.offered())}
            if len(values) != 1 or not isinstance(values[0], str) or values[0] not in offered:
                raise InputError(f"it takes one of these names: {', '.join(sorted(offered))}.")
            host.programs.switch(offered[values[0]])
        elif name in desk.commands:
            if (command := Command(name)).takes_value:
                desk.command(command, _number(values))
            elif not values or _number(values):  # A button sends 1, and then 0.
                desk.command(command)
        elif name in mutes:
            desk.mute(name.removesuffix("/mute"), bool(_number(values)))
        elif knobs[name].is_switch:
            desk.set(name, _number(values))
        else:
            desk.slide(name, _number(values))

    def _report(self, about: str, text: str) -> None:
        if about not in self._reported and len(self._reported) < _MOST_REPORTS:
            self._reported.add(about)
            self._host.notices.warn(f"OSC: {text}")


def _number(values: list[Any]) -> float:
    if len(values) != 1 or not isinstance(values[0], int | float) or not math.isfinite(values[0]):
        raise InputError("it takes one finite number.")
    return round(min(max(float(values[0]), -1e6), 1e6), 5)
