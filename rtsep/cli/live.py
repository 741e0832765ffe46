"""`rtsep live`."""

import signal
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from rtsep.cli import terminal
from rtsep.cli.options import Overwrite, with_settings
from rtsep.control.desk import Settings
from rtsep.errors import InputError
from rtsep.hush import hushed
from rtsep.live.audio.routing import Patch
from rtsep.live.host import Host, Show


def _device(what: str) -> Any:
    return Option(metavar="NAME", help=f"The device {what}, by name or number.")


def _channels(what: str) -> Any:
    return Option(metavar="1,2", help=f"The channels {what}.")


@with_settings("live")
def live(
    settings: Settings,
    device: Annotated[str | None, _device("for both ways")] = None,
    input_device: Annotated[str | None, _device("to listen to")] = None,
    output_device: Annotated[str | None, _device("to play on")] = None,
    input_channels: Annotated[str | None, _channels("to listen to")] = None,
    output_channels: Annotated[str | None, _channels("for the remix")] = None,
    drums_channels: Annotated[str | None, _channels("for the drums alone")] = None,
    harmonic_channels: Annotated[str | None, _channels("for everything but the drums")] = None,
    sample_rate: Annotated[
        int | None, Option(metavar="HZ", help="Normally the device's own.")
    ] = None,
    buffer_ms: Annotated[
        float | None, Option(metavar="MS", help="The device's buffer. Raise it if xruns climb.")
    ] = None,
    play: Annotated[
        Path | None, Option(metavar="FILE", help="Play this in place of the input, then stop.")
    ] = None,
    record: Annotated[Path | None, Option(metavar="FILE.wav", help="Keep the output.")] = None,
    record_input: Annotated[
        Path | None, Option(metavar="FILE.wav", help="Keep the input, to render again.")
    ] = None,
    record_midi: Annotated[
        Path | None, Option(metavar="FILE.mid", help="Keep every move, for render --automation.")
    ] = None,
    overwrite: Overwrite = False,
    midi: Annotated[
        list[str] | None, Option(metavar="PORT", help="A MIDI port to open. May be repeated.")
    ] = None,
    ceiling_db: Annotated[
        float, Option(metavar="DB", help="No output sample goes over this level.")
    ] = 0.0,
    effects_delay_ms: Annotated[
        float, Option(metavar="MS", help="The time that a preset's effects get.")
    ] = 30.0,
    no_screen: Annotated[
        bool, Option("--no-screen", help="Print plain lines in place of the screen.")
    ] = False,
) -> None:
    """Turn the drums up or down on an audio device, by MIDI or by keys.

    \b
    Examples:
      rtsep live --device Scarlett --midi nanoKONTROL
      rtsep live --play song.flac --preset drumless
      rtsep live --drums-channels 1,2 --harmonic-channels 3,4 --record take.wav
    """
    for flag, value, low, high in (
        ("--ceiling-db", ceiling_db, -60, 0),
        ("--effects-delay-ms", effects_delay_ms, 10, 1000),
        ("--buffer-ms", buffer_ms, 0.1, 1000),
    ):
        if value is not None and not low <= value <= high:
            raise InputError(f"{flag} must be from {low} to {high}, not {value:g}.")
    channels = (input_channels, output_channels, drums_channels, harmonic_channels)
    patch = Patch(
        input_device or device, output_device or device, *channels, sample_rate, buffer_ms
    )
    takes = (record, record_input, record_midi)
    host = Host(
        Show(
            settings,
            patch,
            play,
            *takes,
            overwrite,
            tuple(midi or ()),
            ceiling_db,
            effects_delay_ms,
        )
    )

    signals: list[int] = []
    with hushed(), host:
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            if hasattr(signal, name):
                signal.signal(getattr(signal, name), lambda number, _: signals.append(number))
        if no_screen or not (sys.stdin and sys.stdin.isatty() and sys.stdout.isatty()):
            from rtsep.live.ui.plain import follow

            follow(host, lambda: bool(signals), terminal.say)
        else:
            from rtsep.live.ui.screen import Screen

            screen = Screen(host, lambda: bool(signals))
            screen.run()
            for notice in screen.notices:
                terminal.say(notice)

    while not host.notices.empty():
        terminal.say(host.notices.get())
    terminal.say(f"stopped after {host.seconds:.1f} s, with {host.bridge['xruns']} xruns")
    for take in host.takes:
        terminal.say(f"{'cut short' if take.failed else 'saved'}: {take.path}")
    if host.playback and host.playback.failure:
        raise host.playback.failure
    if any(take.failed for take in host.takes):
        raise Exit(1)
