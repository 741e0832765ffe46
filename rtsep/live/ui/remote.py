"""Serves the mixer page, and keeps each phone in step with the desk over a WebSocket."""

import asyncio
import base64
import hashlib
import io
import ipaddress
import json
import logging
import math
import re
import secrets
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from aiohttp import WSMsgType, web

from rtsep.errors import own_fault
from rtsep.live import network
from rtsep.live.host import Host
from rtsep.live.ui import status
from rtsep.live.ui.phone import Phone

MOST_PHONES, MOST_CONNECTIONS = 8, 32
LONGEST_MESSAGE, MOST_MESSAGES_PER_S = 256, 200
_EVERY_S, _STALE_S, _PATIENCE_S = 0.06, 1.5, 3.0

_HTML, _CSS, _SCRIPT = (
    Path(__file__).with_suffix(kind).read_text(encoding="utf-8")
    for kind in (".html", ".css", ".js")
)
_PAGE = _HTML.replace("<style>", f"<style>{_CSS}").replace("<script>", f"<script>{_SCRIPT}")
"""In one piece, so that one request with the token gets it all."""
_OWN_CODE = " ".join(
    f"'sha256-{base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()}'"
    for _, code in re.findall(r"<(script|style)>(.*?)</\1>", _PAGE, re.S)
)
_HEADERS = {
    "Content-Security-Policy": f"default-src {_OWN_CODE}; connect-src 'self' ws:; "
    "img-src data:; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class Remote:
    def __init__(
        self, host: Host, monitor: status.Monitor, listening: socket.socket, token: str = ""
    ) -> None:
        self._host = host
        self._monitor = monitor
        self._socket = listening
        self._token = token or network.new_token()
        addresses = network.addresses(listening)
        self.url, *self.other_urls = (f"http://{each}/?token={self._token}" for each in addresses)
        self._presets = host.programs.offered()
        self._phones: set[object] = set()

    def qr_code(self) -> str:
        """Light blocks on a dark ground."""
        import segno

        text = io.StringIO()
        segno.make_qr(self.url, error="l").terminal(text, border=2, compact=True)
        return text.getvalue().rstrip("\n")

    def run(self, stop: threading.Event) -> None:
        asyncio.run(self._serve(stop))

    async def _serve(self, stop: threading.Event) -> None:
        loop, quiet = asyncio.get_running_loop(), logging.Logger("remote", logging.CRITICAL)
        server = web.Server(self._answer, logger=quiet, access_log=None, max_line_size=1024)

        def greet() -> asyncio.Protocol:
            if len(server.connections) >= MOST_CONNECTIONS:
                return _Refusal()
            loop.call_later(_PATIENCE_S, dismiss, connection := server())
            return connection

        def dismiss(connection: Any) -> None:
            """Only a phone that has shown the token may keep a connection."""
            if connection not in self._phones and connection.transport:
                connection.transport.abort()

        listener = await loop.create_server(greet, sock=self._socket)
        await asyncio.to_thread(stop.wait)
        listener.close()
        self._phones.clear()
        for connection in server.connections:
            dismiss(connection)

    async def _answer(self, request: web.BaseRequest) -> web.StreamResponse:
        host, token = request.headers.get("Host", ""), request.query.get("token", "")
        origin = request.headers.get("Origin", f"http://{host}")
        if not _is_ours(host) or origin != f"http://{host}":
            return _refusal(403, "Open the address that rtsep shows.")
        if not secrets.compare_digest(token.encode(errors="replace"), self._token.encode()):
            return _refusal(403, "Scan the code that rtsep shows. It has changed.")
        if request.method == "GET" and request.path == "/":
            return web.Response(text=_PAGE, content_type="text/html", headers=_HEADERS)
        if request.path != "/desk":
            return _refusal(404, "There is only one page.")
        if len(self._phones) >= MOST_PHONES:
            return _refusal(
                503, f"{MOST_PHONES} phones are connected, which is the most. Close one."
            )
        link = web.WebSocketResponse(
            max_msg_size=LONGEST_MESSAGE, compress=False, heartbeat=_PATIENCE_S, timeout=0.1
        )
        if not link.can_prepare(request).ok:  # The page asks why it has no link.
            return _refusal(426, "Trying again.")
        self._phones.add(request.protocol)
        try:
            await link.prepare(request)
            phone = Phone(self._host, self._monitor, self._presets)
            telling = asyncio.create_task(self._tell(phone, link, request))
            telling.add_done_callback(self._report_failure)
            await self._hear(phone, link)
            telling.cancel()
        finally:
            self._phones.discard(request.protocol)
            if link.prepared and request.transport:
                request.transport.abort()
        return link

    def _report_failure(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()):
            self._host.notices.error(f"the remote: {own_fault(error)}")

    async def _tell(
        self, phone: Phone, link: web.WebSocketResponse, request: web.BaseRequest
    ) -> None:
        lists = phone.lists()
        with suppress(OSError, TimeoutError):
            while True:
                await asyncio.wait_for(link.send_json(phone.state() | lists), _PATIENCE_S)
                lists = {}
                await asyncio.sleep(_EVERY_S)
        if request.transport:  # It has stopped reading.
            request.transport.abort()

    async def _hear(self, phone: Phone, link: web.WebSocketResponse) -> None:
        allowance, then = float(MOST_MESSAGES_PER_S), time.monotonic()
        async for message in link:
            now = time.monotonic()
            allowance = min(allowance + (now - then) * MOST_MESSAGES_PER_S, MOST_MESSAGES_PER_S) - 1
            then = now
            if allowance < 0 or message.type != WSMsgType.TEXT:
                return
            try:
                action, name, number, seen = json.loads(message.data)
                # What was held up on the way, as by a phone that slept, is no longer meant.
                meant = now - seen < _STALE_S and math.isfinite(number)
            except (ValueError, TypeError, OverflowError):
                return
            if not isinstance(name, str):
                return
            if meant:
                try:
                    phone.obey(action, name, number)
                except Exception as error:  # aiohttp would only log it, and its log is shut.
                    self._host.notices.error(f"the remote: {own_fault(error)}")


class _Refusal(asyncio.Protocol):
    def connection_made(self, transport: Any) -> None:
        transport.abort()


def _refusal(code: int, why: str) -> web.Response:
    response = web.Response(status=code, text=why, headers=_HEADERS)
    response.force_close()
    return response


def _is_ours(host: str) -> bool:
    """Any other name could be one that a web page has pointed at this machine."""
    name = re.sub(r":\d+$", "", host).strip("[]").lower()
    own = socket.gethostname().lower()
    with suppress(ValueError):
        return bool(ipaddress.ip_address(name))
    return name in ("localhost", own, f"{own}.local")
