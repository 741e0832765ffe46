import socket
from contextlib import ExitStack
from pathlib import Path

from pythonosc.osc_bundle_builder import IMMEDIATELY, OscBundleBuilder
from pythonosc.osc_message import OscMessage
from pythonosc.osc_message_builder import OscMessageBuilder

from rtsep.control import midi_files
from rtsep.live import network
from rtsep.live.ports.osc import Osc
from rtsep.live.ui import status
from tests.live.waiting import notice, said, until


def build_msg(address, values=()):
    """The library's own came after the oldest version that rtsep takes."""
    builder = OscMessageBuilder(address)
    for value in values if isinstance(values, list | tuple) else [values]:
        builder.add_arg(value)
    return builder.build()


def test_knobs_commands_and_bundles_work_and_what_is_wrong_is_said_once(host, song):
    bundle = OscBundleBuilder(IMMEDIATELY)
    for name, value in (("pause", 1), ("pause", 0), ("speed", 0.7), ("output_db", -30.5)):
        bundle.add_content(build_msg(f"/rtsep/{name}", value))
    wrong = [("/rtsep/drums_db", float("nan")), ("/rtsep/decay", 9), ("/nonsense", 1)]
    wrong += [("/rtsep/preset", "../x.toml"), ("/rtsep/kick_db", "loud"), ("/rtsep/stage", 1)]
    packets = [b"\xff\xfe", b"#bundle\0" + bytes(9), *(build_msg(*each).dgram for each in wrong)]
    with (
        host(play=[song] * 50, record_midi=Path("a.mid")) as running,
        network.listen("--osc", "0", socket.SOCK_DGRAM) as listening,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
        ExitStack() as stack,
    ):
        assert listening.getsockname()[0] == "127.0.0.1"
        running.threads.spawn(stack, Osc(running, listening).run)
        before = status.values(running)
        for packet in [*packets, *packets, bundle.build().dgram]:
            sender.sendto(packet, listening.getsockname())
        until(running, lambda: running.desk.get("output_db") == -30.5)
        assert status.values(running) == before | {"speed": "0.70", "output_db": "-30.5 dB"}
        assert (
            sum("OSC" in line for line in said(running)) == 1 + len(wrong) and running.player.paused
        )
        sender.sendto(build_msg("/rtsep/preset", "drumless").dgram, listening.getsockname())
        notice(running, "preset: drumless")
        assert running.desk.get("output_db") == -30.5
    kept = {event.setting for event in midi_files.read(Path("a.mid"))}
    assert {("pause", "1.0"), ("output_db", "-30.5"), ("preset", "drumless")} <= kept


def test_a_subscriber_gets_every_value_and_then_the_changes_and_a_deaf_one_holds_nothing_up(host):
    def hear(until_address):
        heard = {}
        while until_address not in heard:
            message = OscMessage(listener.recv(1024))
            heard[message.address] = message.params[0]
        return heard

    with (
        host() as running,
        network.listen("--osc", "0", socket.SOCK_DGRAM) as listening,
        network.listen("", "0", socket.SOCK_DGRAM) as listener,
        socket.socket(type=socket.SOCK_DGRAM) as deaf,
        ExitStack() as stack,
    ):
        running.threads.spawn(stack, Osc(running, listening).run)
        listener.settimeout(30)
        for port in ([], [listener.getsockname()[1]]):
            deaf.sendto(build_msg("/rtsep/subscribe", port).dgram, listening.getsockname())
        assert hear("/rtsep/state/recording")["/rtsep/preset"] == "default"
        running.desk.mute("output_db", True)
        assert hear("/rtsep/output_db/mute") == {"/rtsep/output_db/mute": 1}
        deaf.sendto(build_msg("/rtsep/output_db", -9).dgram, listening.getsockname())
        assert hear("/rtsep/output_db") == {"/rtsep/output_db": -9}
        assert running.desk.get("output_db") == -60
