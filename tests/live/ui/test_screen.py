import asyncio
from pathlib import Path

import pytest
import soundfile

from rtsep.live.ui.screen import Screen
from tests.support import tone, write_preset


def drive(host, script, columns=80):
    """Runs `script(press, sees)` against the screen of a running host."""

    async def run():
        app = Screen(host)
        async with app.run_test(size=(columns, 24)) as pilot:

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


@pytest.mark.slow
def test_presets_switch_from_the_menu_and_names_stay_text(host):
    async def script(press, sees):
        await sees("[red]x[_]")
        await press("p")
        await sees("Presets", "drumless")
        await press("down", "down", "enter")
        await sees("preset: drumless", "silent")
        running.programs.switch("dry-drums")
        await sees("preset: dry-drums", "hall: On")
        await press(*["down"] * 13, "right")
        await sees("hall: Wet level", "CC 26", "0.225")
        running.programs.switch("[/broken].toml")
        await sees("[/broken].toml", "plays on")

    with host(write_preset("", "[red]x[_].toml")) as running:
        drive(running, script)


@pytest.mark.slow
def test_the_levels_come_first_and_a_command_can_be_learned(host, song):
    async def script(press, sees):
        await sees("output_db", "thru_db", "speed", "thru  ", "t take")
        await press("up", "l")
        await sees("Move a control for save")
        await press("escape", "t")
        await sees("REC 0:0")

    with host(play=[song] * 50, patch={"thru_channels": "1"}, record=Path("takes")) as running:
        drive(running, script)


@pytest.mark.slow
def test_fifty_columns_show_the_values_the_song_and_every_key(host):
    async def script(press, sees):
        await sees("drums_db", "+0.0 dB", "CC 20", "xruns", "q quit", "speed", "/ 1:00", "more")
        await press("space", "a", "minus")
        await sees("paused", "loop 0:0")
        assert running.desk.get("speed") == 0.95

    soundfile.write("a.wav", tone(220, seconds=60)[0], 48000)
    with host(play=Path("a.wav")) as running:
        drive(running, script, columns=50)
