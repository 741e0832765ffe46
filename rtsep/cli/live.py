"""`rtsep live`."""

import signal
import socket
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from rtsep.cli import terminal
from rtsep.cli.options import Overwrite, with_settings
from rtsep.cli.rig import Cabling, check_range, with_cabling
from rtsep.control.settings import Settings
from rtsep.errors import InputError
from rtsep.hush import hushed
from rtsep.live import network
from rtsep.live.audio.devices import Missing
from rtsep.live.host import Host, Show
from rtsep.live.player.practice import Practice
from rtsep.live.ui.status import Monitor
from rtsep.store import rigs


@with_settings("live", plays=True)
@with_cabling
def live(
    settings: Settings,
    cabling: Cabling,
    play: Annotated[
        list[Path] | None,
        Option(
            metavar="SONG", help="A file, folder or M3U in place of the input. May be repeated."
        ),
    ] = None,
    start: Annotated[str | None, Option(metavar="1:30", help="Where in the first song.")] = None,
    loop: Annotated[str | None, Option(metavar="0:30-1:02.5", help="A part to repeat.")] = None,
    speed: Annotated[float, Option(metavar="X", help="From 0.5 to 1.5, at the same pitch.")] = 1.0,
    record: Annotated[Path | None, Option(metavar="FILE.wav", help="Keep the output.")] = None,
    record_input: Annotated[
        Path | None, Option(metavar="FILE.wav", help="Keep the input, to render again.")
    ] = None,
    record_midi: Annotated[
        Path | None, Option(metavar="FILE.mid", help="Keep every move, for render --automation.")
    ] = None,
    overwrite: Overwrite = False,
    effects_delay_ms: Annotated[
        float, Option(metavar="MS", help="The time that a preset's effects get.")
    ] = 30.0,
    remote: Annotated[
        str | None, Option(metavar="[HOST:]PORT", help="Serve the mixer page for phones.")
    ] = None,
    osc: Annotated[str | None, Option(metavar="[HOST:]PORT", help="Listen for OSC.")] = None,
    wait: Annotated[bool, Option("--wait", help="Wait for a device that is not there.")] = False,
    save_rig: Annotated[
        bool, Option("--save-rig", help="Keep these devices, channels, ports and ceiling.")
    ] = False,
    no_screen: Annotated[
        bool, Option("--no-screen", help="Print plain lines in place of the screen.")
    ] = False,
) -> None:
    """Turn the drums up or down on an audio device, by MIDI, by keys or from a phone.

    \b
    Examples:
      rtsep live --device Scarlett --midi nanoKONTROL --save-rig
      rtsep live --play song.flac --preset drumless --loop 0:30-1:02.5 --speed 0.7
      rtsep live --preset in-ear --remote 0.0.0.0:8000
      rtsep live --drums-channels 1,2 --harmonic-channels 3,4 --record take.wav
    """
    check_range("--effects-delay-ms", effects_delay_ms, 10, 1000)
    check_range("--speed", speed, 0.5, 1.5)
    practice = Practice.of(start, loop, speed)
    if practice != Practice() and not play:
        raise InputError("--start, --loop and --speed need a song. Add --play SONG.")
    show = cabling.show(
        settings,
        play=play or (),
        practice=practice,
        record=record,
        record_input=record_input,
        record_midi=record_midi,
        overwrite=overwrite,
        effects_delay_ms=effects_delay_ms,
    )
    if hasattr(signal, "SIGTSTP"):  # A stopped client would stall the whole JACK server.
        signal.signal(signal.SIGTSTP, signal.SIG_IGN)
    with ExitStack() as stack:
        sockets = {
            flag: stack.enter_context(network.listen(flag, text, kind))
            for flag, text, kind in (
                ("--osc", osc, socket.SOCK_DGRAM),
                ("--remote", remote, socket.SOCK_STREAM),
            )
            if text is not None
        }
        host = _host(show, cabling, wait)
        stack.enter_context(hushed())
        stack.enter_context(host)
        host.controller.on_learned = lambda: cabling.save_controls(host)
        if save_rig:
            _save(cabling, host)
        plain = no_screen or not (sys.stdin and sys.stdin.isatty() and sys.stdout.isatty())
        _perform(stack, host, sockets, plain=plain)
    _report(host)


def _host(show: Show, cabling: Cabling, wait: bool) -> Host:
    try:
        host = Host(show, terminal.say if wait else None)
    except Missing as error:
        rig = " The saved rig was used, and --no-rig leaves it out." if cabling.saved else ""
        raise InputError(f"{error}{rig}") from None
    if cabling.saved:
        host.say(f"using the saved rig, {rigs.path()}")
        host.rig_was_used = True
    return host


def _save(cabling: Cabling, host: Host) -> None:
    try:
        cabling.save(host)
        host.say(f"the rig is saved in {rigs.path()}")
    except InputError as error:
        host.say(f"error: {error}")


def _perform(
    stack: ExitStack, host: Host, sockets: dict[str, socket.socket], *, plain: bool
) -> None:
    signals: list[int] = []
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda number, _: signals.append(number))
    monitor, invitation = Monitor(host), ""
    if "--osc" in sockets:
        from rtsep.live.ports.osc import Osc

        host.spawn(stack, Osc(host, sockets["--osc"]).run)
        host.say(f"OSC: listening on {' and '.join(network.addresses(sockets['--osc']))}")
    if "--remote" in sockets:
        from rtsep.live.ui.remote import Remote

        remote = Remote(host, monitor, sockets["--remote"])
        host.spawn(stack, remote.run)
        others = [f"or, on another of this machine's networks: {url}" for url in remote.other_urls]
        invitation = "\n".join([remote.qr_code(), f"remote: {remote.url}", *others])
    for flag, listening in sockets.items():
        if network.is_cut_off(listening):
            host.say(
                f"warning: {flag}: this machine is on no network, so nothing else can reach it."
            )
    if plain:
        from rtsep.live.ui.plain import follow

        if invitation:
            host.say(invitation)
        follow(host, monitor, lambda: bool(signals), terminal.say)
    else:
        from rtsep.live.ui.screen import Screen

        screen = Screen(host, lambda: bool(signals), monitor, invitation)
        screen.run()
        for notice in screen.notices:
            terminal.say(notice)


def _report(host: Host) -> None:
    while not host.notices.empty():
        terminal.say(host.notices.get())
    terminal.say(f"stopped after {host.seconds:.1f} s, with {host.bridge['xruns']} xruns")
    for take in host.takes:
        terminal.say(f"{'cut short' if take.failed else 'saved'}: {take.path}")
    if host.player and host.player.setlist.failure:
        raise host.player.setlist.failure
    if host.failed or any(take.failed for take in host.takes):
        raise Exit(1)
