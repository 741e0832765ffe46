"""The process that holds the PortAudio stream, and does nothing else.

When a JACK server dies, PortAudio waits for it for ten minutes, and other drivers can hang or crash
when a card is pulled. A process can be replaced, while the knobs and the takes live on in the host.
"""

import os
import signal
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from rtsep.dsp.base import native
from rtsep.hush import hushed
from rtsep.live.audio import devices
from rtsep.live.audio.bridge import CALLBACK
from rtsep.live.audio.routing import Routing
from rtsep.live.audio.shared_memory import Memory

_COMMON_RATES = (48000, 44100, 96000, 88200, 192000, 32000, 16000)


def main(host: Connection, memory: Memory, routing: Routing, buffer_ms: float | None) -> None:
    """Say "away", "refused" or "open". Once open, play from the host's first word to its next."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):  # These reach the host too, which fades out.
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    try:
        with hushed():
            memory.attach()
            if stream := _open(host, memory.bridge, routing, buffer_ms):
                _play(host, memory.bridge, stream)
    finally:
        os._exit(0)  # PortAudio's own exit handler is one of the things that can hang.


def _open(host: Connection, bridge: np.ndarray, routing: Routing, buffer_ms: float | None) -> Any:
    sd = devices.portaudio()
    while True:
        source, sink = routing.source and devices.again(routing.source), devices.again(routing.sink)
        if not sink or (routing.source and not source):
            host.send(("away", f'"{routing.sink.name}" or its input has gone.'))
        else:
            found = routing._replace(source=source, sink=sink)
            try:
                stream, compiled = new_stream(bridge, found, buffer_ms)
            except sd.PortAudioError as error:
                host.send(("refused", _explain(bridge, found, error)))
            else:
                host.send(("open", (np.ravel(stream.latency).tolist(), compiled)))
                return stream
        devices.release()
        if host.poll(0.5):
            return None


def _play(host: Connection, bridge: np.ndarray, stream: Any) -> None:
    with suppress(EOFError, OSError):  # A host that has died means stop.
        if host.recv() == "start":
            stream.start()
            while not host.poll(0.05):
                if not stream.active:
                    return
                bridge["load"] = stream.cpu_load
    stream.close()
    devices.release()


def new_stream(bridge: np.ndarray, routing: Routing, buffer_ms: float | None) -> tuple[Any, bool]:
    """The stream, and whether its callback is the compiled one."""
    callback = native.library(CALLBACK).callback
    sd = devices.portaudio()
    source, sink, rate = routing[:3]
    inputs, outputs = int(bridge["device_inputs"]), int(bridge["device_outputs"])
    address = bridge.ctypes.data
    options = {
        "device": (source.number, sink.number) if source else sink.number,
        "channels": (inputs, outputs) if source else outputs,
        "samplerate": rate,
        "dtype": "float32",
        "blocksize": 0,  # A fixed size adds a block of delay.
        "latency": buffer_ms / 1000 if buffer_ms else "low",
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


def _explain(bridge: np.ndarray, routing: Routing, error: Exception) -> str:
    sd = devices.portaudio()
    source, sink, rate = routing[:3]
    ends = [(sink, sd.check_output_settings, "device_outputs")]
    ends += [(source, sd.check_input_settings, "device_inputs")] if source else []

    def refusing(rate: int) -> list[devices.Device]:
        found = []
        for device, check, channels in ends:
            try:
                check(device.number, int(bridge[channels]), "float32", samplerate=rate)
            except sd.PortAudioError:
                found.append(device)
        return found

    working = next((other for other in (sink.rate, *_COMMON_RATES) if not refusing(other)), None)
    if working and (unable := refusing(rate)):
        way = (
            f"Leave out --sample-rate to use its own {working} Hz."
            if working == sink.rate
            else f"Use --sample-rate {working}."
        )
        return f'"{unable[0].name}" cannot run at {rate} Hz. {way}'
    both = f'"{source.name}" with "{sink.name}"' if source and source != sink else f'"{sink.name}"'
    cause = str(error.args[0]).rpartition(": ")[2].lower()
    return (
        f"cannot open {both}: {cause}. Close other programs that use it, or choose one device "
        "for both ways with --device (see: rtsep devices)."
    )
