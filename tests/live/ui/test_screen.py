import asyncio

from rtsep.live.ui.screen import Screen
from tests.support import tone, write_preset


def drive(host, script):
    """Runs `script(press, sees)` against the screen of a running host, at 80 by 24."""

    async def run():
        app = Screen(host)
        async with app.run_test(size=(80, 24)) as pilot:

            async def sees(*words):
                for _ in range(300):
                    await pilot.pause(0.03)
                    text = "\n".join(strip.text for strip in app.screen._compositor.render_strips())
                    if all(word in text for word in words):
                        return text
                raise AssertionError(f"{words} not in\n{text}")

            async def press(*keys):
                for key in keys:  # `pilot.press` waits for an idle process, which this is not.
                    app.simulate_key(key)
                    await pilot.pause(0.03)

            await script(press, sees)
        return app

    return asyncio.run(run())


def test_all_of_it_fits_and_the_keys_move_the_knobs(host, bay):
    async def script(press, sees):
        text = await sees("input", "drums", "harmonic", "output", "-12.0 dB", "default", "q quit")
        assert all(
            word in text for word in ("CC 20", "bypass", "DSP", "xruns", "engine 5.3 + device")
        )
        await press("right", "right", "shift+left", "down", "m")
        await sees("+1.8 dB", "silent")
        assert (running.desk.get("drums_db"), running.desk.get("harmonic_db")) == (1.8, -60)
        await press("m", "up", "0", "b", "l")
        await sees("Move a control for drums_db")
        assert (
            running.desk.get("drums_db"),
            running.desk.get("harmonic_db"),
            running.desk.get("bypass"),
        ) == (
            0,
            0,
            True,
        )
        await press("escape", "q")
        await sees("Press q again")
        assert running.controller.learning is None

    bay.play(tone(220, seconds=60, channels=2))
    with host() as running:
        drive(running, script)


def test_presets_switch_from_the_menu_and_names_stay_text(host):
    async def script(press, sees):
        await sees("[red]x[_]")
        await press("p")
        await sees("Presets", "drumless")
        await press("down", "down", "enter")
        await sees("preset: drumless", "silent")
        running.switch("dry-drums")
        await sees("hall.wet_level", "CC 26", "effects 30.0")
        await press("up", "right")
        await sees("0.215")
        running.switch("[/broken].toml")
        await sees("[/broken].toml", "plays on")

    with host(write_preset("", "[red]x[_].toml")) as running:
        drive(running, script)
