"""Keys, MIDI, OSC and the phone in any order, against the player and the real callback."""

import socket
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from rtsep.dsp.knobs import ON_DESK
from rtsep.live.ports.osc import Osc
from rtsep.live.ui import keys, status
from rtsep.live.ui.phone import Phone, Taper
from tests.live import deck
from tests.live.ports.test_osc import build_msg
from tests.support import tone, write_preset

VOLUME = "output_db"
CC_OF = {VOLUME: 7, "drums_db": 20, "harmonic_db": 21}
PEDAL_OF = {"pause": 64, "loop": 65, "next": 66, "previous": 67, "forward": 68, "back": 69}
KEY_OF = {name: key for key, name in keys.COMMANDS.items()}
MAP = "".join(f"[[midi.map]]\nknob = '{name}'\ncc = {cc}\n" for name, cc in CC_OF.items())
MAP += "".join(
    f"[[midi.map]]\nknob = '{n}'\ncc = {cc}\nmode = 'toggle'\n" for n, cc in PEDAL_OF.items()
)

views = st.sampled_from(["keys", "midi", "osc", "phone"])
gains = st.sampled_from([*CC_OF])


class Stage(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        songs = [Path("a.wav")] * 3
        self.host = deck.load(*songs, preset="stage.toml", latency="live", after_song="wait")
        self.desk = self.host.desk
        self.keys, self.osc = keys.Keys(self.host), Osc(self.host, socket.socket())
        self.phone = Phone(self.host, status.Monitor(self.host), self.host.programs.offered())
        self.paused = False

    def teardown(self):
        self.osc._socket.close()

    def send(self, address, *values):
        self.osc.receive(build_msg(f"/rtsep/{address}", values).dgram, ("127.0.0.1", 9))

    def press(self, name, key):
        while self.keys.selected != name:
            self.keys.press("down")
        self.keys.press(key)

    @rule(view=views, name=gains, way=st.sampled_from([-1, 1]))
    def move_a_fader(self, view, name, way):
        before = self.desk.get(name)
        if view == "keys":
            self.press(name, "left" if way < 0 else "right")
        elif view == "midi":
            (binding,) = (b for b in self.host.midi.mapper.bindings if b.knob == name)
            here = round(127 * binding.position(before))
            for value in (here, here + 9 * way):
                self.host.moves.feed([0xB0, CC_OF[name], int(np.clip(value, 0, 127))])
        elif view == "osc":
            self.send(name, float(np.clip(before + 6 * way, -60, 12)))
        else:
            self.phone.obey("drag", name, way * 0.1)
            self.phone.obey("release", name, 0)
        assert way * (self.desk.get(name) - before) > 0 or not -59 < before < 11

    @rule(name=st.sampled_from(["stage", "drumless", "in-ear"]), on_phone=st.booleans())
    def switch_preset(self, name, on_phone):
        if on_phone:
            self.phone.obey("preset", "", self.phone.lists()["presets"].index(name))
        else:
            self.send("preset", name)
        deck.settle(self.host)
        assert self.phone.state()["preset"] == self.osc.state()["/rtsep/preset"] == name

    @rule(view=views, name=st.sampled_from([*PEDAL_OF]), seconds=st.sampled_from([0.02, 0.2]))
    def command(self, view, name, seconds):
        if view == "keys":
            self.keys.press(KEY_OF[name])
        elif view == "midi":
            for value in (30, 70, 100, 127, 90, 62, 66, 40, 0):
                self.host.moves.feed([0xB0, PEDAL_OF[name], value])
        elif view == "osc":
            self.send(name, 1)
            self.send(name, 0)
        else:
            self.phone.obey("player", name, 1)
        self.paused ^= name == "pause"
        deck.play(self.host, seconds)

    @invariant()
    def every_view_shows_the_player(self):
        on_phone, by_osc = self.phone.state(), self.osc.state()
        assert on_phone["player"]["paused"] == by_osc["/rtsep/state/paused"] == self.paused
        assert on_phone["player"]["loop"] == by_osc["/rtsep/state/loop"]

    @invariant()
    def the_ring_loops_just_when_a_loop_is_shown(self):
        player = self.host.player
        if loop := player._whole_loop():
            assert loop.song == player._meant(player._heard_position()).song
            jumps = [place for _, place in player._runs[-1].marks]
            assert player._runs[-1].loop == loop and jumps[0].frame <= loop.end
        else:
            assert player._runs[-1].loop is None


@pytest.mark.parametrize("examples", [5, pytest.param(40, marks=pytest.mark.slow)])
def test_any_order_of_moves_keeps_the_views_and_the_player_in_step(examples):
    deck.write("a.wav", tone(220, seconds=300))
    write_preset(MAP, "stage.toml")
    run_state_machine_as_test(
        Stage, settings=settings(max_examples=examples, stateful_step_count=40)
    )


@pytest.mark.parametrize(("name", "home"), [(VOLUME, 0), ("speed", 1), ("balance", 0)])
def test_a_fader_has_a_detent_at_its_mark(name, home):
    taper = Taper(ON_DESK[name])
    values = [taper.value(taper.mark + off) for off in (-0.03, -0.015, 0.015, 0.03)]
    assert values[0] < values[1] == home == values[2] < values[3]
    assert all(
        taper.position(taper.value(at)) == pytest.approx(at, abs=1e-3) for at in (0, 0.3, 0.9)
    )


def test_a_name_that_is_not_utf_8_is_shown_as_its_maker_meant_it():
    host = deck.load(deck.write("a.wav", tone(220)))
    host.player.setlist.paths[0] = Path("Bj\udcf6rk.wav")
    assert status.playing(host).name == "Björk" and "Björk" in status.route(host)
