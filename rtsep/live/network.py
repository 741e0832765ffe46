"""Opens the sockets that OSC and the remote listen on, and finds where others reach them."""

import ipaddress
import re
import secrets
import socket
import sys

from rtsep.errors import InputError, reason

_LOOPBACK, _EVERY_ADDRESS = "127.0.0.1", ("0.0.0.0", "::")
_VIRTUAL = re.compile(
    r"^(u?tun|tap|wg|ppp|ipsec|zt|docker|br-|bridge|veth|virbr|vmnet|vboxnet|lx[cd]br)"
    r"|vpn|wireguard|tailscale|zerotier|vmware|virtualbox",
    re.I,
)
"""The usual names of interfaces that lead to a VPN, a container or a virtual machine."""


def listen(flag: str, text: str, kind: socket.SocketKind) -> socket.socket:
    """`text` is [HOST:]PORT. With no host, only this machine can reach it."""
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdecimal() and len(port) < 6 and int(port) < 65536):
        raise InputError(f'{flag} takes a port, such as 9000 or 0.0.0.0:9000, not "{text}".')
    host = host.strip("[]") or _LOOPBACK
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


def new_token() -> str:
    """The secret in the remote's address."""
    return secrets.token_urlsafe(16)


def bound(text: str, listening: socket.socket) -> str:
    """`text` with the port that it got, which for port 0 is the system's choice."""
    return f"{text[: text.rfind(':') + 1]}{listening.getsockname()[1]}"


def addresses(listening: socket.socket) -> list[str]:
    """As another device would write them. The one that a phone most likely reaches is first."""
    host, port = listening.getsockname()[:2]
    hosts = (_own() or [_LOOPBACK]) if host in _EVERY_ADDRESS else [host]
    return [f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for host in hosts]


def is_cut_off(listening: socket.socket) -> bool:
    """Whether it is meant for other devices, and this machine is on no network."""
    return listening.getsockname()[0] in _EVERY_ADDRESS and not _own()


def _own() -> list[str]:
    """The IPv4 addresses of the interfaces that are up, with the local network's first."""
    import psutil

    states, ranks = psutil.net_if_stats(), {}
    for interface, entries in psutil.net_if_addrs().items():
        state = states.get(interface)
        if state and not state.isup:
            continue
        for entry in (entry for entry in entries if entry.family == socket.AF_INET):
            address = ipaddress.ip_address(entry.address)
            is_tunnel = entry.netmask == "255.255.255.255" or bool(entry.ptp)
            if not address.is_loopback:
                ranks[entry.address] = (
                    is_tunnel or bool(_VIRTUAL.search(interface)),
                    address.is_link_local,  # What an interface has when no router answered.
                    not address.is_private,
                    # A VPN with a name of its own is seldom here, and most routers are.
                    not entry.address.startswith("192.168."),
                )
    return sorted(ranks, key=ranks.__getitem__)
