"""The process that holds the PortAudio stream, and does nothing else.

When a JACK server dies, PortAudio waits for it for ten minutes, and other drivers can hang or crash
when a card is pulled. A process can be replaced, while the knobs and the takes live on in the host.
"""

import ctypes
import os
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from rtsep import children
from rtsep.dsp.base import native
from rtsep.errors import InputError, own_fault
from rtsep.hush import hushed
from rtsep.live import processes
from rtsep.live.audio import devices
from rtsep.live.audio.routing import Routing
from rtsep.live.audio.shared import CALLBACK
from rtsep.live.audio.shared_memory import Memory
from rtsep.live.jack_graph import Graph

_COMMON_RATES = (48000, 44100, 96000, 88200, 192000, 32000, 16000)
_CLIENT = b"rtsep"
_CLOSING_S = 2.0


def main(host: Connection, memory: Memory) -> None:
    """Take the routing and then the compiled code, and say "away", "refused" or "open". Then play
    from "start" until the host's next word, or until saying "lost". It may say "fault" at any time,
    and then ends."""
    children.ignore_signals()
    try:
        with hushed():
            # Until this comes, the host may be using PortAudio, and a card can look busy.
            if (routing := host.recv()) == "stop":
                return
            if routing.sink.is_jack:
                _name_the_client()
            devices.portaudio()
            if (builds := host.recv()) == "stop":
                return
            processes.adopt_code(builds)
            memory.attach()
            if stream := _open(host, memory.shared, routing):
                _play(host, memory.shared, stream, routing)
    except (EOFError, ConnectionError):
        pass  # The host has died.
    except Exception as error:
        host.send(("fault", _cause(error)))
    finally:
        os._exit(0)  # PortAudio's own exit handler is one of the things that can hang.


def _cause(error: Exception) -> str:
    if isinstance(error, InputError | devices.portaudio().PortAudioError):
        return str(error.args[0]).rstrip(".") + "."
    return own_fault(error)


def _jack_function(name: str) -> Any:
    """One of PortAudio's functions for JACK, or None if it was built without them."""
    return getattr(ctypes.CDLL(devices.portaudio()._libname), name, None)


def _name_the_client() -> None:
    """sounddevice starts PortAudio as it is imported, and starting it again takes a tenth of a
    second. So the name is first given to the library that it will most likely load."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libportaudio.so.2").PaJack_SetClientName(_CLIENT)
    set_name = _jack_function("PaJack_SetClientName")
    if set_name and not _client_name().startswith(_CLIENT.decode()):
        set_name(_CLIENT)
        devices.release()


def _client_name() -> str:
    """JACK adds a number to it if it is taken."""
    name = ctypes.c_char_p(_CLIENT)
    if get_name := _jack_function("PaJack_GetClientName"):
        get_name(ctypes.byref(name))
    return (name.value or _CLIENT).decode()


def _open(host: Connection, shared: Any, routing: Routing) -> Any:
    sd = devices.portaudio()
    while True:
        source, sink = routing.source and devices.again(routing.source), devices.again(routing.sink)
        if not sink or (routing.source and not source):
            host.send(("away", f'"{routing.sink.name}" or its input has gone.'))
        else:
            found = routing._replace(source=source, sink=sink)
            try:
                stream, compiled = new_stream(shared, found)
            except sd.PortAudioError as error:
                host.send(("refused", _explain(found, error)))
            else:
                host.send(("open", (np.ravel(stream.latency).tolist(), compiled)))
                return stream
        devices.release()
        if host.poll(0.25):
            return None


def _play(host: Connection, shared: Any, stream: Any, routing: Routing) -> None:
    graph = Graph(watch=True) if routing.sink.is_jack else None
    slips = Slips() if routing.sink.system == devices.WASAPI else None
    client = _client_name() if graph else ""
    with suppress(EOFError, OSError):  # A host that has died means stop.
        if host.recv() == "start":
            stream.start()
            while True:
                if graph and (lost := graph.lost_by(client)) in routing.names:
                    host.send(("lost", lost))
                    break
                if host.poll(0.05):
                    break
                if not stream.active:
                    return
                shared.meters.load = stream.cpu_load
                if slips:
                    played_s, block_s = shared.clock / routing.rate, shared.block / routing.rate
                    shared.meters.xruns += slips.count(time.perf_counter(), played_s, block_s)
    # A host that was killed stalls a JACK server, which would keep this process for half a minute.
    threading.Timer(_CLOSING_S, os._exit, [0]).start()
    if graph:
        graph.close()
    stream.close()
    devices.release()


class Slips:
    """WASAPI reports no xruns. But each one leaves the audio behind the clock for good."""

    def __init__(self) -> None:
        self._behind_s: list[float] = []
        self._usual_s = np.inf

    def count(self, now_s: float, played_s: float, block_s: float) -> int:
        self._behind_s.append(now_s - played_s)
        if len(self._behind_s) < 20:
            return 0
        # The least of many readings is the one that was taken just after a callback.
        before, self._usual_s, self._behind_s = self._usual_s, min(self._behind_s), []
        return int(self._usual_s - before > 0.75 * block_s)


def new_stream(shared: Any, routing: Routing) -> tuple[Any, bool]:
    """The stream, and whether its callback is the compiled one."""
    sd, callback = devices.portaudio(), native.library(CALLBACK).callback
    source = routing.source
    sink = routing.sink
    address = shared.array.ctypes.data
    inputs, outputs = routing.opened_inputs, routing.opened_outputs
    options = {
        "device": (source.number, sink.number) if source else sink.number,
        "channels": (inputs, outputs) if source else outputs,
        "samplerate": routing.rate,
        "dtype": "float32",
        "blocksize": 0,  # A fixed size adds a block of delay.
        "latency": routing.buffer_ms / 1000 if routing.buffer_ms else "low",
        "extra_settings": _extras(routing),
    }
    try:
        # Private to sounddevice, and the only way to give it a C function, as rtmixer does.
        return sd._StreamBase(
            kind="duplex" if source else "output",
            callback=sd._ffi.cast("PaStreamCallback*", native.address(callback)),
            userdata=sd._ffi.cast("void*", address),
            wrap_callback=None,
            **options,
        ), True
    except (AttributeError, TypeError):
        pass

    def in_python(*arguments: Any) -> None:
        *buffers, frames, _, status = arguments
        pointers = [np.frombuffer(buffer, np.float32).ctypes.data for buffer in buffers]
        callback(pointers[0] if source else 0, pointers[-1], frames, 0, bool(status), address)

    return (sd.RawStream if source else sd.RawOutputStream)(callback=in_python, **options), False


def _extras(routing: Routing) -> Any:
    """Shared WASAPI runs at Windows' own rate, and must be told to convert from another."""
    if routing.sink.system != devices.WASAPI:
        return None
    settings = devices.portaudio().WasapiSettings
    return settings(exclusive=routing.exclusive, auto_convert=not routing.exclusive)


def _explain(routing: Routing, error: Exception) -> str:
    sd = devices.portaudio()
    source = routing.source
    sink = routing.sink
    ends = [(sink, sd.check_output_settings, routing.opened_outputs)]
    ends += [(source, sd.check_input_settings, routing.opened_inputs)] if source else []

    def refusing(rate: int) -> list[devices.Device]:
        found = []
        for device, check, channels in ends:
            try:
                check(device.number, channels, "float32", _extras(routing), rate)
            except sd.PortAudioError:
                found.append(device)
        return found

    working = next((other for other in (sink.rate, *_COMMON_RATES) if not refusing(other)), None)
    if working and (unable := refusing(routing.rate)):
        way = (
            f"Leave out --sample-rate to use its own {working} Hz."
            if working == sink.rate
            else f"Use --sample-rate {working}."
        )
        return f'"{unable[0].name}" cannot run at {routing.rate} Hz. {way}'
    both = f'"{source.name}" with "{sink.name}"' if source and source != sink else f'"{sink.name}"'
    cause = str(error.args[0]).rpartition(": ")[2].lower()
    return (
        f"cannot open {both}: {cause}. Close other programs that use it, or choose one device "
        "for both ways with --device (see: rtsep devices)."
    )
