"""A stand-in for the MIDI input of Windows' `winmm.dll`, under the real RtMidi.

It has one controller, which is plugged in while the file `plugged` exists. Each time that it is
opened, it waits for the file `slider`, and sends the number in that as CC 20. As on Windows, every
call on a port fails once it has been unplugged, the one that gives back a buffer too.
"""

import ctypes
import struct
import sys
import threading
import time
from ctypes import c_size_t, c_uint, c_void_p
from pathlib import Path

NAME = "Périphérique MIDI USB"
PLUGGED, SLIDER = Path("plugged"), Path("slider")
_OK, _BAD_DEVICE, _NO_DRIVER = 0, 2, 6
_MIM_DATA = 0x3C3
_NAME_OFFSET = 8
"""Of `szPname` in `MIDIINCAPSA`."""
_kept = []
_opened = {}


def _count():
    return int(PLUGGED.exists())


def _describe(number, capabilities, _size):
    name = NAME.encode("mbcs") + b"\0"
    ctypes.memmove(capabilities + _NAME_OFFSET, name, len(name))
    return _OK if number < _count() else _BAD_DEVICE


def _open(handle, _number, callback, instance, _flags):
    c_void_p.from_address(handle).value = 1
    prototype = ctypes.WINFUNCTYPE(None, c_void_p, c_uint, c_size_t, c_size_t, c_size_t)
    _opened.update(callback=prototype(callback), instance=instance)
    return _OK


def _start(handle):
    def play():
        while not SLIDER.exists():
            time.sleep(0.05)
        message = int.from_bytes(bytes([0xB0, 20, int(SLIDER.read_text())]), "little")
        SLIDER.unlink()
        _opened["callback"](handle, _MIM_DATA, _opened["instance"], message, 0)

    threading.Thread(target=play, daemon=True).start()
    return _OK


def _while_plugged(*_):
    return _OK if _count() else _NO_DRIVER


_WITH_BUFFER = (_while_plugged, c_void_p, c_void_p, c_uint)
_FUNCTIONS = {
    "midiInGetNumDevs": (_count,),
    "midiInGetDevCapsA": (_describe, c_size_t, c_void_p, c_uint),
    "midiInOpen": (_open, c_void_p, c_uint, c_size_t, c_size_t, c_uint),
    "midiInStart": (_start, c_void_p),
    **dict.fromkeys(("midiInStop", "midiInReset", "midiInClose"), (_while_plugged, c_void_p)),
    **dict.fromkeys(
        ("midiInAddBuffer", "midiInPrepareHeader", "midiInUnprepareHeader"), _WITH_BUFFER
    ),
}


def _import_slots(path):
    """The address of each entry in a loaded library's table of imported functions."""
    base = ctypes.WinDLL(path)._handle
    headers = ctypes.string_at(base, 1024)
    [signature] = struct.unpack_from("<I", headers, 0x3C)
    directories = signature + 24 + 112  # Past the file header, and the fixed part of a PE32+ one.
    start, size = struct.unpack_from("<II", headers, directories + 12 * 8)
    return range(base + start, base + start + size, 8)


def install():
    """Point the MIDI library that rtsep chooses at the functions above."""
    from rtsep.live.ports import backends

    package = backends.library().__name__
    [path] = {
        module.__file__
        for name, module in sys.modules.items()
        if name.startswith(package) and getattr(module, "__file__", "").endswith(".pyd")
    }
    stand_ins = {}
    for name, (function, *arguments) in _FUNCTIONS.items():
        _kept.append(ctypes.WINFUNCTYPE(c_uint, *arguments)(function))
        real = ctypes.cast(getattr(ctypes.windll.winmm, name), c_void_p).value
        stand_ins[real] = ctypes.cast(_kept[-1], c_void_p).value
    read_write = 4
    for slot in map(c_void_p.from_address, _import_slots(path)):
        if slot.value in stand_ins:
            protect = ctypes.windll.kernel32.VirtualProtect
            assert protect(ctypes.byref(slot), c_size_t(8), read_write, ctypes.byref(c_uint()))
            slot.value = stand_ins[slot.value]
