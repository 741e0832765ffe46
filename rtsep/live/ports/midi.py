"""MIDI ports: the virtual port `rtsep`, and hardware that comes and goes.

Ports are polled. A callback would take the GIL inside JACK's own process cycle.
"""

import os
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from rtsep.errors import InputError
from rtsep.hush import hushed
from rtsep.live import names
from rtsep.live.jack_graph import Graph
from rtsep.live.notices import Notices, Severity
from rtsep.live.ports import backends
from rtsep.live.ports.backends import JACK, WINDOWS, Backend

VIRTUAL = "rtsep"
_ALSA_CLIENTS = Path("/proc/asound/seq/clients")
_CONNECT_S = 2.0
"""A connection that has not been made after so long is asked for again."""


class _Wanted(NamedTuple):
    name: str
    sends: bool

    @property
    def kind(self) -> str:
        return "MIDI out" if self.sends else "MIDI"


class _Open(NamedTuple):
    port: str
    backend: Backend
    client: Any
    end: str
    """The name of our end of the connection."""
    opened_at: float


class Ports:
    """For one thread only, as CoreMIDI tells only the first that asks about new ports."""

    def __init__(self, inputs: Sequence[str], outputs: Sequence[str], notices: Notices) -> None:
        self._wanted = [_Wanted(name, False) for name in dict.fromkeys(inputs)]
        self._wanted += [_Wanted(name, True) for name in dict.fromkeys(outputs)]
        self._notices = notices
        self._backends: list[Backend] = []
        self._virtual: Any = None
        self._graph: Graph | None = None
        self._open: dict[_Wanted, _Open] = {}
        self._connecting: dict[_Wanted, _Open] = {}
        """JACK makes a connection in its next cycle, and until then it looks like a broken one."""
        self._said: dict[object, str] = {}

    @property
    def connected(self) -> list[str]:
        """The inputs. Any thread may ask."""
        hardware = [each.port for wanted, each in list(self._open.items()) if not wanted.sends]
        return [VIRTUAL, *hardware] if self._virtual else hardware

    @property
    def sending(self) -> bool:
        return any(wanted.sends for wanted in self._open)

    def messages(self) -> Iterator[list[int]]:
        """What has come in, but so much at most that no port can starve the others."""
        hardware = [each.client for wanted, each in self._open.items() if not wanted.sends]
        for client in filter(None, [self._virtual, *hardware]):
            with suppress(*backends.refusals()):
                for _ in range(500):
                    if not (received := client.get_message()):
                        break
                    yield received[0]

    def send(self, messages: Sequence[Sequence[int]]) -> None:
        for client in (each.client for wanted, each in self._open.items() if wanted.sends):
            with suppress(*backends.refusals()):  # If it was unplugged, the next scan says so.
                for message in messages:
                    client.send_message(message)

    def find_backends(self) -> None:
        """Try each backend in turn, unless all that is wanted is open."""
        if self._virtual and len(self._open) == len(self._wanted):
            return
        self._backends, failures = backends.working(self._backends)
        if not self._backends:
            self._report("", f"no MIDI, as {failures}. The audio runs without it.")
        for backend in self._backends:
            if backend.api == JACK and not self._graph:
                self._graph = Graph()
            if not self._virtual and backend.api != WINDOWS:  # Which has no virtual ports.
                self._open_virtual(backend)

    def scan(self, *, strict: bool = False) -> bool:
        """Let go of what was unplugged, and open what was plugged in. True if any now connects."""
        connected = False
        for wanted in self._wanted if self._backends else ():
            present = self._present(wanted.sends)
            if (each := self._open.get(wanted)) and not self._stands(each, present):
                backends.close(self._open.pop(wanted).client)
            try:
                if wanted not in self._open and wanted not in self._connecting:
                    self._look_for(wanted, present)
            except InputError as error:
                if strict:
                    raise
                self._report(wanted, str(error), Severity.WARNING)
            connected |= wanted in self._connecting and self._confirm(wanted, present)
        return connected

    def close(self) -> None:
        hardware = [each.client for each in (self._open | self._connecting).values()]
        for client in filter(None, [self._virtual, *hardware]):
            backends.close(client)
        for backend in self._backends:
            backend.close()
        if self._graph:
            self._graph.close()
        self._virtual = None
        self._graph = None
        self._open = {}
        self._connecting = {}
        self._backends = []
        self._said = {}

    def _present(self, sends: bool) -> list[tuple[str, Backend]]:
        present: list[tuple[str, Backend]] = []
        for backend in self._backends:
            with suppress(*backends.refusals()):  # A port may go while it is being listed.
                scanner = backend.outputs if sends else backend.inputs
                present += [(port, backend) for port in scanner.get_ports()]
        return [(port, backend) for port, backend in present if not port.startswith(f"{VIRTUAL}-")]

    def _stands(self, each: _Open, present: list[tuple[str, Backend]]) -> bool:
        """A port that went and came back between two scans has its name, but no connection."""
        if (each.port, each.backend) not in present:
            return False
        if each.backend.api == JACK:
            peers = self._graph.peers(each.port) if self._graph else None
            return peers is None or any(peer.endswith(f":{each.end}") for peer in peers)
        with suppress(OSError):
            ours = rf'^ +Port +\d+ : "{each.end}".*\n(?!.*Connect(ed From|ing To))'
            return not re.search(ours, _ALSA_CLIENTS.read_text(errors="replace"), re.M)
        return True

    def _look_for(self, wanted: _Wanted, present: list[tuple[str, Backend]]) -> None:
        numbered = any(backend.api == WINDOWS for _, backend in present)
        ports = [port for port, _ in present]
        index = names.match(wanted.name, ports, "MIDI port", numbered=numbered)
        if index is None:
            waiting = "is not plugged in. It will be picked up when it is."
            return self._report(wanted, f'{wanted.kind}: "{wanted.name}" {waiting}')
        port, backend = present[index]
        taken = (self._open | self._connecting).items()
        if any((other.sends, each.port) == (wanted.sends, port) for other, each in taken):
            return
        way, client = "out" if wanted.sends else "in", None
        end = f"{way}-{os.getpid()}-{self._wanted.index(wanted)}"
        try:
            with hushed():
                client = backends.client(backend.api, f"{VIRTUAL}-{way}", sends=wanted.sends)
                if port not in (ports := client.get_ports()):
                    raise OSError("it has gone")
                client.open_port(ports.index(port), end)
        except backends.refusals() as error:
            if client:
                backends.close(client)
            return self._cannot_open(wanted, port, error)
        self._connecting[wanted] = _Open(port, backend, client, end, time.monotonic())

    def _confirm(self, wanted: _Wanted, present: list[tuple[str, Backend]]) -> bool:
        """Whether the connection that was asked for has been made. If so, it is put to use."""
        each = self._connecting[wanted]
        if self._stands(each, present):
            self._open[wanted] = self._connecting.pop(wanted)
            self._said.pop(wanted, None)
            self._report(wanted, f'{wanted.kind}: "{each.port}" is connected.')
            return True
        is_there = (each.port, each.backend) in present
        if not is_there or time.monotonic() - each.opened_at > _CONNECT_S:
            backends.close(self._connecting.pop(wanted).client)
            if is_there:
                self._cannot_open(wanted, each.port, f"{each.backend.name} did not connect it")
        return False

    def _open_virtual(self, backend: Backend) -> None:
        # JACK's clients need names of their own, and the audio's is "rtsep".
        owner, client = f"{VIRTUAL}-midi" if backend.api == JACK else VIRTUAL, None
        try:
            with hushed():
                client = backends.client(backend.api, owner)
                client.open_virtual_port(VIRTUAL)
        except backends.refusals() as error:
            if client:
                backends.close(client)
            return self._cannot_open("", VIRTUAL, error)
        if backend.api == JACK and self._graph:
            self._graph.alias(f"{owner}:{VIRTUAL}", f"{VIRTUAL}:{VIRTUAL}")
        self._virtual = client
        self._report("", f'MIDI: the virtual port "{VIRTUAL}" is open on {backend.name}.')

    def _cannot_open(self, about: object, port: str, cause: Exception | str) -> None:
        self._report(about, f'cannot open MIDI port "{port}": {cause}', Severity.WARNING)

    def _report(self, about: object, text: str, severity: Severity = Severity.INFO) -> None:
        if self._said.get(about) != text:
            self._said[about] = text
            self._notices.add(severity, text)
