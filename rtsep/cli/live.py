"""`rtsep live`."""

import gc
import os
import signal
import socket
import sys
from contextlib import ExitStack
from typing import Annotated, Any

from typer import Context, Exit, Option

from rtsep.cli import terminal
from rtsep.cli.options import with_settings
from rtsep.cli.programme import with_programme
from rtsep.cli.rig import Cabling, with_cabling
from rtsep.cli.spool import Spool, spooled
from rtsep.control.settings import Settings
from rtsep.errors import InputError
from rtsep.hush import hushed
from rtsep.live import levels, network
from rtsep.live.audio.devices import Missing
from rtsep.live.audio.supervisor import Launched
from rtsep.live.host import Host
from rtsep.live.options import Options
from rtsep.live.ui.status import Monitor
from rtsep.store import rigs


@with_settings("live", plays=True)
@with_cabling
@with_programme
def live(
    context: Context,
    settings: Settings,
    cabling: Cabling,
    programme: dict[str, Any],
    wait: Annotated[bool, Option("--wait", help="Wait for a device that is not there.")] = False,
    save_rig: Annotated[
        bool, Option("--save-rig", help="Keep these devices, ports, levels and presets.")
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
    options = cabling.options(settings, **programme)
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
            host = _host(options, cabling, wait, context.obj)
            stack.enter_context(hushed())
            stack.enter_context(host)
            for name in ("SIGINT", "SIGTERM", "SIGHUP"):
                if hasattr(signal, name):
                    signal.signal(getattr(signal, name), lambda number, _: signals.append(number))
            host.controller.on_learned = lambda: cabling.save_controls(host)
            _keep(cabling, host, save_rig)
            if cabling.saved:
                host.threads.spawn(stack, levels.Keeper(host.desk, host.notices).run)
            monitor = Monitor(host)
            invitation = _serve(stack, host, monitor, sockets, cabling.token)
            plain = no_screen or not (sys.stdin and sys.stdin.isatty() and sys.stdout.isatty())
            _follow(host, monitor, invitation, signals, None if plain else spool)
        _report(host)


def _host(options: Options, cabling: Cabling, wait: bool, early: Launched | None) -> Host:
    try:
        host = Host(options, terminal.say if wait else None, early)
    except InputError as error:
        with cabling.named_in_errors(
            is_relevant=isinstance(error, Missing) or "-channels" in str(error)
        ):
            raise
    if cabling.saved:
        host.notices.info(f"using the saved rig, {rigs.path()}")
        host.rig_was_used = True
    if options.patch.thru_channels and not host.routing.thru:
        host.notices.info(
            "the rig's thru channels are left out, as they are all that there is to separate."
        )
    return host


def _keep(cabling: Cabling, host: Host, save_rig: bool) -> None:
    try:
        if save_rig:
            cabling.save(host)
            host.notices.info(f"the rig is saved in {rigs.path()}")
        else:
            cabling.keep_token()
    except InputError as error:
        host.notices.error(str(error))


def _serve(
    stack: ExitStack, host: Host, monitor: Monitor, sockets: dict[str, socket.socket], token: str
) -> str:
    """Start the views on the network. Returns the remote's QR code and addresses, if any."""
    invitation = ""
    if "osc" in sockets:
        from rtsep.live.ports.osc import Osc

        host.threads.spawn(stack, Osc(host, sockets["osc"]).run)
        host.notices.info(f"OSC: listening on {' and '.join(network.addresses(sockets['osc']))}")
    if "remote" in sockets:
        from rtsep.live.ui.remote import Remote

        remote = Remote(host, monitor, sockets["remote"], token)
        host.threads.spawn(stack, remote.run)
        others = [f"or, on another of this machine's networks: {url}" for url in remote.other_urls]
        invitation = "\n".join([remote.qr_code(), f"remote: {remote.url}", *others])
    for name, listening in sockets.items():
        if network.is_cut_off(listening):
            host.notices.warn(
                f"--{name}: this machine is on no network, so nothing else can reach it."
            )
    return invitation


def _follow(
    host: Host, monitor: Monitor, invitation: str, signals: list[int], screen_on: Spool | None
) -> None:
    if screen_on is None:
        from rtsep.live.ui.plain import follow

        if invitation:
            host.notices.info(invitation)
        follow(host, monitor, lambda: bool(signals), terminal.say)
    else:
        from rtsep.live.ui.screen import Screen

        screen = Screen(
            host, lambda: bool(signals), monitor, invitation, lambda: screen_on.is_behind
        )
        screen.run()
        for notice in screen.notices:
            terminal.say(str(notice))


def _report(host: Host) -> None:
    for notice in host.notices.take():
        terminal.say(str(notice))
    terminal.say(f"stopped after {host.seconds:.1f} s, with {host.shared.meters.xruns} xruns")
    for take in host.takes.all:
        ending = "saved" if not take.failed else "cut short" if take.path.exists() else "lost"
        terminal.say(f"{ending}: {take.path}")
    if host.player and host.player.setlist.failure:
        raise host.player.setlist.failure
    if host.threads.has_failed or any(take.failed for take in host.takes.all):
        raise Exit(1)
