"""What PortAudio and RtMidi do not tell of a JACK server: whether a connection still stands."""

import time
from contextlib import suppress
from typing import Any

_RECENT_S = 1.0


class Graph:
    """Where there is no JACK, or it cannot be asked, every connection seems to stand."""

    def __init__(self, *, watch: bool = False) -> None:
        self._client: Any = None
        self._went_at = -_RECENT_S
        self._peers = set[str]()
        self._left = ("", -_RECENT_S)
        try:
            import jack
        except (ImportError, OSError):  # The second is for want of libjack.
            return
        # It also reads names as UTF-8, which another program's may not be.
        self._refusals = (jack.JackError, UnicodeDecodeError)
        with suppress(*self._refusals):
            self._client = jack.Client("rtsep-watch", no_start_server=True)
            if watch:
                self._client.set_port_registration_callback(self._changed, only_available=False)
                self._client.activate()

    @property
    def is_open(self) -> bool:
        return self._client is not None

    def midi_ports(self, *, inputs: bool) -> list[str]:
        return self._port_names(is_midi=True, is_input=inputs, is_output=not inputs)

    def peers(self, port: str) -> list[str] | None:
        """The ports that `port` is connected to, or None if that is not known."""
        if self._client:
            with suppress(*self._refusals):
                return [peer.name for peer in self._client.get_all_connections(port)]
        return None

    def lost_by(self, client: str) -> str | None:
        """A client that `client` was connected to until it closed. Repatching is no loss."""
        own = self._port_names(name_pattern=f"^{client}:", is_audio=True)
        before = self._peers
        self._peers = {peer for port in own for peer in self.peers(port) or ()}
        now = time.monotonic()
        if left := before - self._peers:
            self._left = (min(left), now)
        port, since = self._left
        if now - since < _RECENT_S and abs(self._went_at - since) < _RECENT_S:
            return port.partition(":")[0]
        return None

    def alias(self, port: str, name: str) -> None:
        if self._client:
            with suppress(*self._refusals):
                self._client.get_port_by_name(port).set_alias(name)

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            client.close()

    def _port_names(self, **kind: Any) -> list[str]:
        if self._client:
            with suppress(*self._refusals):  # A port may go while it is being listed.
                return [port.name for port in self._client.get_ports(**kind)]
        return []

    def _changed(self, _port: object, registered: bool) -> None:
        if not registered:
            self._went_at = time.monotonic()
