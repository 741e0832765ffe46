"""MIDI through real rtmidi ports on the JACK server."""

import importlib.util
import signal
import sys
import threading
import time
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

from bench.rig import wait_for
from rtsep import Engine, InputError
from rtsep.live import names
from rtsep.live.jack_graph import Graph
from rtsep.live.notices import Notices
from rtsep.live.ports import backends, midi
from rtsep.live.ports.midi import Ports
from rtsep.metrics import sdr_db
from rtsep.store import presets
from tests.live.waiting import notice, play_for, until
from tests.support import mixture, read, require, write_preset

require(any(map(importlib.util.find_spec, ("rtmidi", "supriya_midi"))), "a MIDI library")


@contextmanager
def controller(client, port="out", sends=True):
    rtmidi = backends.library()
    apis = getattr(rtmidi, "get_compiled_api", None) or rtmidi.get_compiled_apis
    out = backends.client(next(api for api in apis() if api == backends.JACK), client, sends=sends)
    out.open_virtual_port(port)
    try:
        yield out
    finally:
        out.delete()


@pytest.fixture(params=["rtmidi", "supriya_midi"])
def either_library(request, monkeypatch):
    if request.param == "rtmidi" and (sys.version_info >= (3, 13) or sys.platform == "win32"):
        pytest.skip("python-rtmidi is not used here")
    library = backends.load(request.param)
    monkeypatch.setattr(backends, "library", lambda: library)


def test_names_match_as_people_mean_them():
    ports = [
        "X:X Port 10 20:9",
        "X:X Port 1 20:0",
        "Midi Through:Midi Through Port-0 14:0",
        "Pad",
        "Pad Pro",
    ]
    for wanted, index in {
        "Port 1": 1,
        "x:x port 1 24:0": 1,
        "Port 10": 0,
        "through": 2,
        "pad": 3,
        "Port 2": None,
    }.items():
        assert names.match(wanted, ports, "port") == index
    assert names.match("Port 1", ports[:1], "port") is None
    with pytest.raises(InputError, match=r'"X:X Port 10 20:9", "X:X Port 1 20:0"'):
        names.match("X Port", ports, "port")


@pytest.mark.slow
def test_the_virtual_port_moves_knobs_and_switches_presets_in_order(live, bay):
    running = live()
    running.expect('virtual port "rtsep"')
    bay.plug_midi() if "on Jack" in running.output else pytest.skip(
        "the port is on another backend"
    )
    bay.send(0xB0, 20, 0)
    running.expect("drums_db silent")
    bay.send(0xC0, 2)
    bay.send(0xB0, 21, 127)
    running.expect("preset: drums-only")
    running.expect("harmonic_db +12.0 dB")


def test_a_controller_is_picked_up_late_and_again(host, either_library):
    with controller("desk", "Port 10") as other, host(midi=("Port 1",)) as running:
        notice(running, "not plugged in")
        for value, db in ((0, -60), (127, 12)):
            with controller("fader", "Port 1") as fader:
                notice(running, "is connected")
                other.send_message([0xB0, 21, 0])
                fader.send_message([0xB0, 20, value])
                until(running, lambda: running.desk.get("drums_db") == db)  # noqa: B023
            notice(running, "not plugged in")
        assert running.desk.get("harmonic_db") == 0


def test_looking_for_controllers_adds_no_client_to_the_audio_cycle(host, server):
    import jack

    with host(midi=("Pad",)) as running, closing(jack.Client("t", servername=server.name)) as own:
        notice(running, "not plugged in")
        assert own.get_uuid_for_client_name("rtsep-midi")
        with pytest.raises(jack.JackError):
            own.get_uuid_for_client_name("rtsep-scan")


def test_an_ambiguous_name_lists_the_candidates(host):
    with (
        controller("deck A"),
        controller("deck B"),
        pytest.raises(InputError, match=r"deck A:out.*deck B:out"),
        host(midi=("deck",)),
    ):
        pass


@pytest.mark.slow
def test_clock_sysex_and_a_flood_disturb_nothing(host, bay):
    bay.play(mixture(48000, 2, 5))
    takes = {"record": Path("out.wav"), "record_input": Path("in.wav")}
    with (
        controller("flood") as out,
        host(midi=("flood",), options={"drums_db": 3}, **takes) as running,
    ):
        for _ in range(100):
            for message in [
                [0xF8],
                [0xF0, 1, 20, 0, 0xF7],
                [0xB0, 99, 1],
                [0xB0, 21, 64],
                [0x90, 20, 1],
            ] * 20:
                out.send_message(message)
            time.sleep(0.01)
        play_for(running, 0.3)
        end = int(running.shared.clock)
        out.send_message([0xB0, 20, 127])
        until(running, lambda: running.desk.get("drums_db") == 12)
    wanted = Engine(48000, drums_db=3).process(read("in.wav")[:, :end])
    assert sdr_db(wanted, read("out.wav")[:, :end]) > 100


@pytest.mark.slow
def test_with_no_midi_at_all_the_audio_runs_and_one_line_says_why(live, song):
    running = live(
        "--play",
        song,
        "--record",
        "out.wav",
        before="import sys; sys.modules['rtmidi'] = sys.modules['supriya_midi'] = None",
    )
    assert running.finish() == 0 and read("out.wav").any()
    assert [line[:31] for line in running.output.splitlines() if "MIDI" in line] == [
        "no MIDI, as python-rtmidi does "
    ]


def test_learn_binds_the_next_control_and_saves_it(host):
    with controller("new") as out, host(midi=("new",)) as running:
        notice(running, "is connected")
        running.controller.learn("decay")
        out.send_message([0xB3, 20, 5])
        notice(running, "decay is learned, as a fader (CC 20 ch 4)")
        assert running.desk.get("decay") == 0.5
        out.send_message([0xB3, 20, 127])
        until(running, lambda: running.desk.get("decay") == 1)
        assert running.desk.get("drums_db") == 0
    assert "CC 20 ch 4" in [binding.label for binding in presets.load("default").midi.bindings]


@pytest.mark.slow
def test_a_performance_renders_again_as_it_was_played(host, bay, cli, server):
    def change_preset():
        """The clock stands meanwhile, or a busy machine would spread its knobs over many blocks."""
        switch = running.moves.switch

        def standing(*arguments, **options):
            server.process.send_signal(signal.SIGSTOP)
            try:
                switch(*arguments, **options)
            finally:
                server.process.send_signal(signal.SIGCONT)

        running.moves.switch = standing
        out.send_message([0xC0, 1])
        notice(running, "preset: drumless")

    bay.play(mixture(48000, 2, 10))
    takes = {
        "record": Path("out.wav"),
        "record_input": Path("in.wav"),
        "record_midi": Path("take.mid"),
    }
    with (
        controller("hand") as out,
        host("drums-only", options={"harmonic_db": -9}, midi=("hand",), **takes) as running,
    ):
        for move in (
            lambda: out.send_message([0xB0, 20, 100]),
            lambda: running.desk.set("output_db", -7),
            change_preset,
            lambda: None,
        ):
            play_for(running, 0.5)
            move()
    assert cli("render", "in.wav", "-o", "again.wav", "--automation", "take.mid")[0] == 0
    assert sdr_db(read("out.wav")[:, 255:], read("again.wav")[:, :-255]) > 25


def test_a_flood_of_program_changes_ends_on_the_last(host):
    with controller("keys") as out, host(midi=("keys",)) as running:
        notice(running, "is connected")
        for program in (*[0, 2, 3] * 13, 1):
            out.send_message([0xC0, program])
        wanted = running.programs._midi.programs[1]
        wait_for(lambda: running.desk.preset.name == wanted and not running.programs.loading)


def test_a_controller_that_is_back_within_one_scan_works(host):
    with controller("quick") as out, host(midi=("quick",)) as running:
        notice(running, "is connected")
        with running.desk.lock:  # The MIDI thread stops here with a message, and cannot scan.
            out.send_message([0xB0, 21, 0])
            play_for(running, 0.1)
            out.delete()
            again = controller("quick")
            out = again.__enter__()
        assert "not plugged" not in notice(running, "MIDI")
        out.send_message([0xB0, 20, 127])
        until(running, lambda: running.desk.get("drums_db") == 12)
        again.__exit__(None, None, None)


def test_late_cycles_lose_no_message_from_a_controller_that_was_just_connected(bay):
    """JACK makes a connection in its next cycle. Until then, it looks like a broken one."""
    notices = Notices()
    with controller("fader") as out, closing(Ports(["fader"], [], notices)) as ports:
        ports.find_backends()
        bay.hold_up_cycles(0.05)
        wait_for(ports.scan)
        out.send_message([0xB0, 20, 127])
        assert not ports.scan()
        assert wait_for(lambda: list(ports.messages())) == [[0xB0, 20, 127]]
        assert sum("is connected" in str(each) for each in notices.take()) == 1


def test_a_connection_that_is_never_made_is_reported_and_asked_for_again(server, monkeypatch):
    notices = Notices()
    with controller("fader") as out, closing(Ports(["fader"], [], notices)) as ports:
        ports.find_backends()
        with monkeypatch.context() as patch:
            patch.setattr(midi, "_CONNECT_S", 0)
            patch.setattr(Graph, "peers", lambda *_: [])
            assert not ports.scan() and not ports.scan() and ports.connected == ["rtsep"]
        assert [str(each) for each in notices.take()[1:]] == [
            'warning: cannot open MIDI port "fader:out": Jack did not connect it'
        ]
        wait_for(ports.scan)
        out.send_message([0xB0, 20, 127])
        assert wait_for(lambda: list(ports.messages())) == [[0xB0, 20, 127]]


def test_values_go_back_and_a_controller_that_echoes_causes_no_loop(host, either_library):
    def echo():
        while received := lamps.get_message():
            sent.append(list(received[0]))
            out.send_message(received[0])
        return sent

    entries = "{ knob = 'drums_db', cc = 20 }, { knob = 'kick_db', note = 36 }"
    preset, sent = write_preset(f"[midi]\nmap = [{entries}]\n[knobs]\ndrums_db = -60"), []
    with (
        controller("surface") as out,
        controller("lamps", sends=False) as lamps,
        host(preset, midi=("surface",), midi_out=("lamps",)) as running,
    ):
        until(running, lambda: len(echo()) >= 2)
        running.desk.set("drums_db", 11.97)
        running.desk.mute("kick_db", True)
        until(running, lambda: len(echo()) >= 4)
        play_for(running, 0.3)
        assert echo() == [[0xB0, 20, 0], [0x90, 36, 0], [0xB0, 20, 127], [0x90, 36, 127]]
        assert (running.desk.get("drums_db"), running.desk.get("kick_db")) == (11.97, -60)
        running.programs.switch("drums-only")
        until(running, lambda: [0xB0, 21, 0] in echo())


def test_windows_numbers_its_ports_anew_and_fails_to_close_an_unplugged_one(monkeypatch):
    """A stand-in for WinMM, as RtMidi.cpp has it."""
    plugged, closed = ["nanoKONTROL2 0", "Port 2 1"], []

    class Client:
        def __init__(self, *_):
            self.get_ports = lambda: plugged
            self.set_error_callback = self.ignore_types = self.open_port = lambda *_: None

        def close_port(self):
            closed.append(self)
            raise OSError("MidiInWinMM::closePort: error closing Windows MM MIDI input port")

        delete = close_port

    winmm = SimpleNamespace(MidiIn=Client, MidiOut=Client, RtMidiError=OSError)
    winmm.get_compiled_api, winmm.get_api_display_name = lambda: [backends.WINDOWS], str
    monkeypatch.setattr(backends, "library", lambda: winmm)
    ports = Ports(["nanoKONTROL2 1", "Port 1"], [], Notices())
    ports.find_backends()
    assert ports.scan() and ports.connected == ["nanoKONTROL2 0"]
    plugged[:] = ["Port 2 0", "nanoKONTROL2 1"]
    assert ports.scan() and ports.connected == ["nanoKONTROL2 1"] and closed


@pytest.mark.slow
def test_one_thread_alone_touches_the_ports_as_coremidi_needs(host, monkeypatch):
    threads, client = set(), backends.client
    monkeypatch.setattr(
        backends, "client", lambda *a, **k: threads.add(threading.get_ident()) or client(*a, **k)
    )
    with host(midi=("later",)) as running:
        running.driver._child.send("stop")
        notice(running, "is back after")
        notice(running, "virtual port")
    assert len(threads) == 1 and threading.get_ident() not in threads
