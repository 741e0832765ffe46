"""The remote: in a real Chromium by touch, and against clients that break its rules."""

import asyncio
import socket
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import aiohttp
import pytest
import soundfile

from bench.phone import CHROMIUM, Browser, Phone
from rtsep.live import network
from rtsep.live.ui import remote, status
from tests.live.waiting import heard_peak, play_for, until
from tests.support import require, tone, write_preset

VOLUME = "#knob-output_db .fader"


@contextmanager
def served(host):
    with network.listen("--remote", "0", socket.SOCK_STREAM) as listening, ExitStack() as stack:
        server = remote.Remote(host, status.Monitor(host), listening)
        host.spawn(stack, server.run)
        yield server.url


@pytest.mark.slow
def test_two_phones_mix_by_touch_and_stay_in_step(host, bay):
    require(CHROMIUM, "Chromium")
    name = "<img src=x onerror=alert(1)>"
    soundfile.write(f"{name}.wav", tone(220, seconds=170)[0], 48000)
    with (
        closing(Browser()) as browser,
        host(write_preset("", "<b>.toml"), play=Path(f"{name}.wav")) as running,
    ):
        desk = running.desk
        with served(running) as url:
            other, phone = Phone(browser, url), Phone(browser, url)
            assert phone.text("#songs") == name and phone.text("#presets").startswith("<b>")
            assert phone.value("document.images.length + document.body.scrollWidth") <= 390
            phone.drag(VOLUME, 0.05)
            assert heard_peak(running, bay) == 0.25
            phone.drag(VOLUME, 0.9, 0.8, 0.7, 0.55)
            until(running, lambda: desk.get("output_db") < -20.5)
            assert heard_peak(running, bay) == pytest.approx(0.25 * 10 ** (-21 / 20), rel=0.03)
            phone.drag("#knob-output_db .mute", 0.5)
            until(running, lambda: desk.get("output_db") == -60)
            phone.touch("Start", "#pause")
            play_for(running, 1.2)  # Too long for a click.
            phone.touch("End", "#pause")
            until(running, lambda: other.text("#pause") == "Play" and "-21" in other.text(VOLUME))
            phone.ask("Page.setWebLifecycleState", state="frozen")
            desk.set("output_db", -40)
            before = desk.shown()
            play_for(running, 1.6)
            phone.ask("Page.setWebLifecycleState", state="active")
            until(running, lambda: "-40.0" in phone.text(VOLUME))
            assert desk.shown() == before
        until(running, lambda: not other.value("document.getElementById('lost').hidden"))


def test_strangers_floods_and_crowds_are_refused_and_move_nothing(host):
    async def closes(link):
        async for _ in link:
            pass

    async def try_it(url):
        base, _, query = url.partition("/?")
        async with aiohttp.ClientSession() as client:
            for address, headers, code in [
                (url, {}, 200),
                (base, {}, 403),
                (f"{base}/desk?token=é", {}, 403),
                (url, {"Host": "elsewhere.invalid"}, 403),
                (f"{base}/desk?{query}", {"Origin": "http://elsewhere.invalid"}, 403),
                (f"{base}/remote.py?{query}", {}, 404),
            ]:
                assert (await client.get(address, headers=headers)).status == code
            now = time.monotonic()
            useless = [["slide", "output_db", 9, now - 60], ["preset", "/etc/x.toml", 99, now + 99]]
            for messages in (["x" * 300], [{}], [["slide", [], "9", now]], useless * 400):
                link = await client.ws_connect(f"{base}/desk?{query}")
                with suppress(OSError):
                    for message in messages:
                        await link.send_json(message)
                await asyncio.wait_for(closes(link), 20)
            links = [
                await client.ws_connect(f"{base}/desk?{query}") for _ in range(remote.MOST_PHONES)
            ]
            with pytest.raises(aiohttp.WSServerHandshakeError, match="503"):
                await client.ws_connect(f"{base}/desk?{query}")
            assert (await links[0].receive_json())["preset"] == "default"

    with host() as running, served(running) as url:
        before = running.desk.shown()
        assert url.startswith("http://127.0.0.1:")
        asyncio.run(try_it(url))
        play_for(running, 0.1)
        assert running.desk.shown() == before
