"""RtMidi, through python-rtmidi or supriya-midi.

python-rtmidi has no wheels past Python 3.12. On Windows it is never used: its RtMidi frees a buffer
twice when a port has been unplugged, which ends the process, and it reads names as Latin-1.
"""

import ctypes
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any, NamedTuple

from rtsep.hush import hushed
from rtsep.live.jack_graph import Graph

JACK, WINDOWS = 3, 4
"""RtMidi's numbers for two of its backends."""
_DUMMY, _QUEUE = 5, 1 << 15


class Backend(NamedTuple):
    name: str
    api: Any
    inputs: Any
    outputs: Any
    """These two clients only list ports."""

    def close(self) -> None:
        for lister in (self.inputs, self.outputs):
            if isinstance(lister, _JackLister):
                lister.graph.close()
            else:
                close(lister)


class _JackLister(NamedTuple):
    """JACK wakes each of RtMidi's clients in every cycle, and waits for it. This one sleeps."""

    graph: Graph
    sends: bool

    def get_ports(self) -> list[str]:
        return self.graph.midi_ports(inputs=self.sends)


def library() -> Any:
    if sys.platform != "win32":
        with suppress(ImportError):
            return load("rtmidi")
    return load("supriya_midi")


def refusals() -> tuple[type[Exception], ...]:
    """What a backend raises when a port or a server is not there, or will not do as it is asked."""
    return library().RtMidiError, OSError, RuntimeError


def load(name: str) -> Any:
    """Each wheel holds a libjack of its own, which cannot reach PipeWire and may be too old for
    the server. So the system's goes first."""
    if sys.platform == "linux" and name not in sys.modules:
        with suppress(OSError):
            ctypes.CDLL("libjack.so.0", ctypes.RTLD_GLOBAL)
    return import_module(name)


def client(api: Any, name: str, *, sends: bool = False) -> Any:
    """Raises what the backend only warns of, such as a JACK server that is not there."""
    made = library().MidiOut(api, name) if sends else library().MidiIn(api, name, _QUEUE)
    made.set_error_callback(_raise)
    if not sends:
        made.ignore_types(True, True, True)  # System exclusive, clock and active sensing.
    return made


def close(made: Any) -> None:
    """Windows reports an error on closing a port that was unplugged."""
    with hushed(), suppress(*refusals()):
        made.set_error_callback(lambda *_: None)
        made.close_port()
    with hushed(), suppress(*refusals()):
        made.delete()


def _raise(_kind: int, message: str, _data: object) -> None:
    raise OSError(message)


def working(have: Sequence[Backend] = ()) -> tuple[list[Backend], str]:
    """Those that work, in RtMidi's order, and why the others do not."""
    try:
        rtmidi = library()
    except ImportError as error:
        if sys.platform == "win32":
            return [], f"supriya-midi does not load ({error})"
        return [], "python-rtmidi does not load, and nor does supriya-midi (pip install either)"
    apis = getattr(rtmidi, "get_compiled_api", None) or rtmidi.get_compiled_apis
    found, failures = [], []
    for api in (api for api in apis() if api != _DUMMY):
        name = rtmidi.get_api_display_name(api)
        try:
            with hushed():
                backend = next((known for known in have if known.api == api), None)
                backend = backend or Backend(name, api, *_listers(api))
                backend.inputs.get_ports()
            found.append(backend)
        except refusals():
            failures.append(f"{name} is not running")
    return found, " and ".join(failures)


def _listers(api: Any) -> tuple[Any, Any]:
    if api == JACK and (graph := Graph()).is_open:
        return _JackLister(graph, False), _JackLister(graph, True)
    inputs = client(api, "rtsep-scan")
    inputs.get_ports()
    return inputs, client(api, "rtsep-scan", sends=True)


def listed() -> tuple[dict[str, list[tuple[str, str]]], str]:
    """The inputs and the outputs, each with its backend, and the reason if there is no MIDI."""
    backends, failures = working()
    ports = {
        way: [(port, b.name) for b in backends for port in getattr(b, way).get_ports()]
        for way in ("inputs", "outputs")
    }
    for backend in backends:
        backend.close()
    return ports, "" if backends else failures
