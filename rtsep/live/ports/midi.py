"""MIDI ports through python-rtmidi: the virtual port `rtsep`, and hardware that comes and goes.

Ports are polled. A callback would take the GIL inside JACK's own process cycle.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from rtsep.errors import InputError
from rtsep.hush import hushed
from rtsep.live import names

VIRTUAL = "rtsep"
_QUEUE = 1 << 15


class _Backend(NamedTuple):
    name: str
    api: int
    scanner: Any


def _client(api: int, name: str) -> Any:
    """Raises what the backend only warns of, such as a JACK server that is not there."""
    import rtmidi

    client = rtmidi.MidiIn(api, name, _QUEUE)
    client.set_error_callback(_raise)
    client.ignore_types(sysex=True, timing=True, active_sense=True)
    return client


def _raise(_kind: int, message: str, _data: object) -> None:
    raise OSError(message)


def _backends(have: Sequence[_Backend] = ()) -> tuple[list[_Backend], list[str]]:
    """Those that work, in rtmidi's order, and why the others do not."""
    try:
        import rtmidi
    except ImportError as error:
        return [], [f"python-rtmidi does not load ({error}; try: pip install python-rtmidi)"]
    found, failures = [], []
    for api in rtmidi.get_compiled_api():
        name = rtmidi.get_api_display_name(api)
        try:
            with hushed():
                backend = next((known for known in have if known.api == api), None)
                backend = backend or _Backend(name, api, _client(api, "rtsep-scan"))
                backend.scanner.get_ports()
            found.append(backend)
        except (rtmidi.RtMidiError, OSError):
            failures.append(f"{name} is not running")
    return found, failures


def listed() -> tuple[list[tuple[str, str]], str]:
    """Each input port with its backend, and the reason if there is no MIDI at all."""
    backends, failures = _backends()
    ports = [(port, backend.name) for backend in backends for port in backend.scanner.get_ports()]
    for backend in backends:
        backend.scanner.delete()
    return ports, "" if backends else " and ".join(failures)


class Ports:
    """For one thread at a time."""

    def __init__(self, wanted: Sequence[str], say: Callable[[str], None]) -> None:
        self._wanted, self._say = list(dict.fromkeys(wanted)), say
        self._backends: list[_Backend] = []
        self._virtual: Any = None
        self._open: dict[str, tuple[str, Any]] = {}
        self._said: dict[str, str] = {}

    @property
    def connected(self) -> list[str]:
        return [VIRTUAL] * bool(self._virtual) + [port for port, _ in list(self._open.values())]

    def messages(self) -> Iterator[list[int]]:
        """What has come in, but so much at most that no port can starve the others."""
        for client in [self._virtual] * bool(self._virtual) + [
            client for _, client in self._open.values()
        ]:
            for _ in range(500):
                if not (received := client.get_message()):
                    break
                yield received[0]

    def find_backends(self) -> None:
        """Try each backend in turn, unless all that is wanted is open."""
        if self._virtual and len(self._open) == len(self._wanted):
            return
        self._backends, failures = _backends(self._backends)
        if not self._backends:
            self._report("", f"no MIDI, as {' and '.join(failures)}. The audio runs without it.")
        for backend in self._backends if sys.platform != "win32" else ():
            if not self._virtual and (client := self._connect(backend, None)):
                self._virtual = client
                self._report("", f'MIDI: the virtual port "{VIRTUAL}" is open on {backend.name}.')

    def scan(self, *, strict: bool = False) -> None:
        """Let go of what was unplugged, and open what was plugged in."""
        if not self._wanted or not self._backends:
            return
        present: list[tuple[str, _Backend]] = []
        for backend in self._backends:
            with suppress(OSError):  # A port may go while it is being listed.
                present += [(port, backend) for port in backend.scanner.get_ports()]
        ports = [port for port, _ in present]
        for wanted in self._wanted:
            if wanted in self._open and self._open[wanted][0] not in ports:
                self._open.pop(wanted)[1].delete()
            if wanted in self._open:
                continue
            try:
                index = names.match(wanted, ports, "MIDI port")
            except InputError as error:
                if strict:
                    raise
                self._report(wanted, f"warning: {error}")
                continue
            if index is None:
                self._report(
                    wanted, f'MIDI: "{wanted}" is not plugged in. It will be picked up when it is.'
                )
            elif ports[index] not in self.connected and (
                client := self._connect(present[index][1], ports[index])
            ):
                self._open[wanted] = ports[index], client
                self._report(wanted, f'MIDI: "{ports[index]}" is connected.')

    def close(self) -> None:
        clients = [self._virtual, *(client for _, client in self._open.values())]
        clients += [backend.scanner for backend in self._backends]
        self._virtual, self._open, self._backends, self._said = None, {}, [], {}
        with hushed():
            for client in filter(None, clients):
                client.delete()

    def _connect(self, backend: _Backend, port: str | None) -> Any:
        client = None
        try:
            with hushed():
                client = _client(backend.api, f"{VIRTUAL}-in" if port else VIRTUAL)
                if port:
                    return client.open_port(client.get_ports().index(port), "in")
                return client.open_virtual_port(VIRTUAL)
        except Exception as error:  # Each backend has errors of its own.
            self._report(port or "", f'warning: cannot open MIDI port "{port or VIRTUAL}": {error}')
            if client:
                client.delete()
            return None

    def _report(self, about: str, text: str) -> None:
        if self._said.get(about) != text:
            self._said[about] = text
            self._say(text)
