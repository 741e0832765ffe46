"""`rtsep live`."""

import gc
import os
import signal
import socket
import sys
from contextlib import ExitStack
from typing import Annotated, Any

from typer import Exit, Option

from rtsep.cli import terminal
from rtsep.cli.options import with_settings
from rtsep.cli.rig import Cabling, with_cabling
from rtsep.cli.show import with_programme
from rtsep.cli.spool import Spool, spooled
from rtsep.control.settings import Settings
from rtsep.errors import InputError
from rtsep.hush import hushed
from rtsep.live import levels, network
from rtsep.live.audio.devices import Missing
from rtsep.live.host import Host, Show
from rtsep.live.ui.status import Monitor
from rtsep.store import rigs


@with_settings("live", plays=True)
@with_cabling
@with_programme
def live(
    settings: Settings,
    cabling: Cabling,
    programme: dict[str, Any],
    wait: Annotated[bool, Option("--wait", help="Wait for a device that is not there.")] = False,
    save_rig: Annotated[
        bool, Option("--save-rig", help="Keep these devices, channels, ports and levels.")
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
    gc.freeze()  # Looking through the modules for garbage would hold up the show, and its end.
    show = cabling.show(settings, **programme)
    if hasattr(signal, "SIGTSTP"):  # A stopped client would stall the whole JACK server.
        signal.signal(signal.SIGTSTP, signal.SIG_IGN)
    signals: list[int] = []

    def give_up() -> None:
        """All is saved by now, and a signal must end the run even if the terminal never reads."""
        if signals:
            os._exit(int(sys.exc_info()[1] is not None))

    with spooled(give_up) as spool:
        with ExitStack() as stack:
            sockets = {name: stack.enter_context(cabling.listen(name)) for name in cabling.ports}
            host = _host(show, cabling, wait)
            stack.enter_context(hushed())
            stack.enter_context(host)
            for name in ("SIGINT", "SIGTERM", "SIGHUP"):
                if hasattr(signal, name):
                    signal.signal(getattr(signal, name), lambda number, _: signals.append(number))
            host.controller.on_learned = lambda: cabling.save_controls(host)
            _keep(cabling, host, save_rig)
            if cabling.saved:
                host.spawn(stack, levels.Keeper(host.desk, host.say).run)
            monitor = Monitor(host)
            invitation = _serve(stack, host, monitor, sockets, cabling.token)
            plain = no_screen or not (sys.stdin and sys.stdin.isatty() and sys.stdout.isatty())
            _follow(host, monitor, invitation, signals, None if plain else spool)
        _report(host)


def _host(show: Show, cabling: Cabling, wait: bool) -> Host:
    try:
        host = Host(show, terminal.say if wait else None)
    except InputError as error:
        with cabling.named_in_errors(
            is_relevant=isinstance(error, Missing) or "-channels" in str(error)
        ):
            raise
    if cabling.saved:
        host.say(f"using the saved rig, {rigs.path()}")
        host.rig_was_used = True
    if show.patch.thru_channels and not host.routing.thru:
        host.say("the rig's thru channels are left out, as they are all that there is to separate.")
    return host


def _keep(cabling: Cabling, host: Host, save_rig: bool) -> None:
    try:
        if save_rig:
            cabling.save(host)
            host.say(f"the rig is saved in {rigs.path()}")
        else:
            cabling.keep_token()
    except InputError as error:
        host.say(f"error: {error}")


def _serve(
    stack: ExitStack, host: Host, monitor: Monitor, sockets: dict[str, socket.socket], token: str
) -> str:
    """Start the views on the network. Returns the remote's QR code and addresses, if any."""
    invitation = ""
    if "osc" in sockets:
        from rtsep.live.ports.osc import Osc

        host.spawn(stack, Osc(host, sockets["osc"]).run)
        host.say(f"OSC: listening on {' and '.join(network.addresses(sockets['osc']))}")
    if "remote" in sockets:
        from rtsep.live.ui.remote import Remote

        remote = Remote(host, monitor, sockets["remote"], token)
        host.spawn(stack, remote.run)
        others = [f"or, on another of this machine's networks: {url}" for url in remote.other_urls]
        invitation = "\n".join([remote.qr_code(), f"remote: {remote.url}", *others])
    for name, listening in sockets.items():
        if network.is_cut_off(listening):
            host.say(
                f"warning: --{name}: this machine is on no network, so nothing else can reach it."
            )
    return invitation


def _follow(
    host: Host, monitor: Monitor, invitation: str, signals: list[int], screen_on: Spool | None
) -> None:
    if screen_on is None:
        from rtsep.live.ui.plain import follow

        if invitation:
            host.say(invitation)
        follow(host, monitor, lambda: bool(signals), terminal.say)
    else:
        from rtsep.live.ui.screen import Screen

        screen = Screen(
            host, lambda: bool(signals), monitor, invitation, lambda: screen_on.is_behind
        )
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
