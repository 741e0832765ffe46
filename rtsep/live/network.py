"""Opens the sockets that OSC and the remote listen on."""

import socket
import struct
import sys
from contextlib import suppress

from rtsep.errors import InputError, reason

_GET_INTERFACE_ADDRESS = 0x8915


def listen(flag: str, text: str, kind: socket.SocketKind) -> socket.socket:
    """`text` is [HOST:]PORT. With no host, only this machine can reach it."""
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdecimal() and len(port) < 6 and int(port) < 65536):
        raise InputError(f'{flag} takes a port, such as 9000 or 0.0.0.0:9000, not "{text}".')
    host = host.strip("[]") or "127.0.0.1"
    made = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, kind)
    try:
        if kind == socket.SOCK_STREAM and sys.platform != "win32":
            made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        made.bind((host, int(port)))
        if kind == socket.SOCK_STREAM:
            made.listen()
    except (OSError, TypeError) as error:
        made.close()
        cause = reason(error) if isinstance(error, OSError) else "that is no address"
        raise InputError(f"{flag} cannot listen on {text}: {cause}.") from None
    return made


def address(listening: socket.socket) -> str:
    """As another device would write it."""
    host, port = listening.getsockname()[:2]
    if host in ("0.0.0.0", "::"):
        host = next((own for own in _own() if not own.startswith("127.")), "127.0.0.1")
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _own() -> list[str]:
    found: list[str] = []
    if sys.platform == "linux":  # Where the machine's own name often stands for loopback.
        import fcntl

        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            for _, name in socket.if_nameindex():
                with suppress(OSError):
                    request = struct.pack("256s", name.encode())
                    answer = fcntl.ioctl(probe, _GET_INTERFACE_ADDRESS, request)
                    found.append(socket.inet_ntoa(answer[20:24]))
        return found
    with suppress(OSError):
        found = socket.gethostbyname_ex(socket.gethostname())[2]
    return found
