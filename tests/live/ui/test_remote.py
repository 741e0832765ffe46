"""The remote: in a real Chromium by touch, and against clients that break its rules."""

import asyncio
import socket
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import product
from pathlib import Path

import aiohttp
import numpy as np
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
        host.threads.spawn(stack, server.run)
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
            until(running, lambda: desk.get("output_db") < -11)
            lowered_db = desk.get("output_db")
            assert heard_peak(running, bay) == pytest.approx(
                0.25 * 10 ** (lowered_db / 20), rel=0.03
            )
            phone.drag("#knob-output_db .mute", 0.5)
            until(running, lambda: desk.get("output_db") == -60)
            phone.touch("Start", "#pause")
            play_for(running, 1.2)  # Too long for a click.
            phone.touch("End", "#pause")
            until(
                running,
                lambda: (
                    other.text("#pause") == "Play" and f"{lowered_db:.1f}" in other.text(VOLUME)
                ),
            )
            phone.ask("Page.setWebLifecycleState", state="frozen")
            desk.set("output_db", -40)
            before = desk.shown()
            play_for(running, 1.6)
            phone.ask("Page.setWebLifecycleState", state="active")
            until(running, lambda: "-40.0" in phone.text(VOLUME))
            assert desk.shown() == before
        until(running, lambda: not other.value("document.getElementById('lost').hidden"))


@pytest.mark.slow
def test_the_first_screen_fits_and_a_scroll_only_scrolls(host, bay):
    require(CHROMIUM, "Chromium")
    first_screen = [f"#knob-{name}_db" for name in ("output", "thru", "drums", "harmonic")]
    first_screen += ["#pause", "#place", "#loop", "#record", "nav"]
    in_view = """(selector => {
        const box = document.querySelector(selector).getBoundingClientRect();
        const top = document.elementFromPoint(box.x + 4, box.bottom - 4);
        return box.height >= 36 && box.right <= innerWidth && Boolean(top?.closest(selector)); })"""
    arcs = [[(38 * (n / 8) ** power, -161 * n / 8) for n in range(1, 9)] for power in (1, 0.3)]
    arcs.append([(16, 0), (26, -4), (33, -30), (37, -90), (38, -161)])
    soundfile.write("a.wav", tone(220, seconds=200)[0], 48000)
    write_preset("no preset", "broken.toml")
    show = {"play": [Path("a.wav")] * 2, "record": Path("takes"), "patch": {"thru_channels": "1"}}
    with (
        closing(Browser()) as browser,
        host(write_preset("[midi]\nprograms = ['broken.toml']"), **show) as running,
        served(running) as url,
    ):
        desk, phone = running.desk, Phone(browser, url)
        for size in ((320, 480), (568, 270), (844, 340), (390, 664)):
            phone.resize(*size)
            assert [each for each in first_screen if not phone.value(f"{in_view}({each!r})")] == []

        desk.command("pause")
        play_for(running, 0.2)
        before = desk.shown(), running.player.place
        for selector, arc in product((VOLUME, "#knob-harmonic_db .fader", "#place"), arcs):
            phone.swipe(selector, arc)
        phone.drag("#place", 0.5)
        until(running, lambda: running.player.place != before[1])
        assert desk.shown() == before[0] and abs(running.player.place.frame / 48000 - 100) < 1

        phone.drag("#to-practice", 0.5)
        phone.drag("#knob-speed .fader", 0.7, 0.6, 0.4)
        until(running, lambda: desk.get("speed") < 0.9)
        phone.drag("#knob-speed .fader", 0.3, 0.4, 0.608)
        until(running, lambda: desk.get("speed") == 1)

        phone.value("document.getElementById('songs').focus()")
        desk.command("next")
        until(running, lambda: phone.value("document.getElementById('songs').selectedIndex") == 1)
        phone.drag("#record", 0.5)
        until(running, lambda: "0:0" in phone.text("#record"))
        running.programs.switch("broken.toml")
        until(running, lambda: "plays on" in phone.text("#alerts"))
        bay.play(4 * tone(220, seconds=30, channels=2))
        until(
            running,
            lambda: phone.value("Boolean(document.querySelector('#knob-thru_db.is-clipping'))"),
        )


@pytest.mark.slow
def test_no_slip_of_a_thumb_raises_a_level_and_each_refusal_says_why(host, bay, monkeypatch):
    def swiped(offsets):
        """The level that is heard afterwards."""
        phone.swipe(VOLUME, offsets)
        return heard_peak(running, bay)

    require(CHROMIUM, "Chromium")
    monkeypatch.setattr(remote, "MOST_PHONES", 1)
    soundfile.write("a.wav", tone(220, seconds=200)[0], 48000)
    with (
        closing(Browser()) as browser,
        host(play=Path("a.wav"), options={"output_db": -12}) as running,
        served(running) as url,
    ):
        phone, before = Phone(browser, url), heard_peak(running, bay)
        steps = np.arange(1, 21)[:, None] / 20
        for start in ((190, 69), (-190, 69), (190, 0)):  # Arcs that start 20° down, or flat.
            end = (np.sign(start[0]) * 98, 200)
            assert swiped((steps * start + steps**2 * np.subtract(end, start)).tolist()) == before
        phone.swipe(VOLUME, [(-15, 0), (-30, 0), (-55, 0)], lift=False)
        lowered = heard_peak(running, bay, 1.5)
        assert lowered < before / 1.5
        phone.swipe(VOLUME, [(-55, 20), (-55, 63)], land=False)
        assert heard_peak(running, bay) == lowered

        running.notices.error("something that is long enough to lie over all that is under it")
        until(running, lambda: not phone.value("document.getElementById('alerts').hidden"))
        phone.drag("#alerts", 0.97)
        until(running, lambda: phone.value("document.getElementById('alerts').hidden"))
        assert not running.desk.get("bypass")

        nudge = "document.querySelector('[data-command=loop_start_later]').disabled"
        assert phone.value(nudge)
        running.desk.command("loop")
        until(running, lambda: not phone.value(nudge))

        one_too_many = Phone(browser, url, wait=False)
        until(running, lambda: "which is the most" in one_too_many.text("#lost"))


@pytest.mark.slow
def test_every_effect_is_on_a_page_of_its_own_with_its_switch_and_save(host, home):
    require(CHROMIUM, "Chromium")
    with closing(Browser()) as browser, host("dry-drums") as running, served(running) as url:
        desk, phone = running.desk, Phone(browser, url)
        for page in ("kit", "effects"):
            phone.drag(f"[data-show={page}]", 0.5)
        phone.drag('[id="knob-hall.damping"] .fader', 0.5, 0.6, 0.8)
        until(running, lambda: desk.get("hall.damping") > 0.6)
        assert "Damping" in phone.text('[id="knob-hall.damping"]')
        phone.drag('[id="knob-hall.enabled"] button', 0.5)
        until(running, lambda: not desk.get("hall.enabled"))
        phone.drag("[data-command=save]", 0.5)
        until(running, (home / "dry-drums.toml").exists)
    assert "enabled = false" in (home / "dry-drums.toml").read_text()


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
