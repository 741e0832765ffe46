"""The rack in this process: alignment, channels, exact values, and knobs that never click."""

from pathlib import Path

import numpy as np
import pedalboard
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from pedalboard_native._internal import AddLatency

from rtsep import Chain, InputError, Separator
from rtsep.effects import built_in, chains, unit
from rtsep.effects.description import Effect, describe
from rtsep.effects.streams import whole
from rtsep.metrics import sdr_db
from rtsep.store import presets
from tests.support import ZAM, mixture, splatter, tone, write_preset

RATE = 48000
MUSIC = mixture(RATE, 2, 0.5)


def opened(text, channels=2):
    """The chains of effects on the output, written as an inline array."""
    preset = presets.parse(f"[effects]\noutput = [{text}]", Path("a.toml"))
    effects = describe(preset, [Path("/")])
    return chains.build(effects, RATE, lambda effect, _: unit.local(effect, RATE, channels))


def played(own, audio, moves=(), cuts=()):
    """moves: (frame, knob, value)."""
    stream, out = own.by_place["output"], []
    edges = sorted({0, *cuts, *(frame for frame, *_ in moves)})
    for start, block in zip(edges, np.split(audio, edges[1:], axis=1), strict=True):
        for _, name, value in (move for move in moves if move[0] == start):
            own.set(name, value)
        out.append(stream(block))
    out.append(stream(np.zeros((len(audio), 30000), np.float32)))
    return np.hstack(out)[:, : audio.shape[1]]


LEAVES = st.sampled_from(
    [
        "{effect = 'Gain', gain_db = -3}",
        "{effect = 'Chorus'}",
        "{effect = 'Delay', delay_seconds = 0.02, feedback = 0.3}",
        "{effect = 'LowpassFilter', cutoff_frequency_hz = 3000}",
        "{effect = 'BrickwallLimiter', lookahead_ms = 7}",
        "{effect = 'BrickwallLimiter', enabled = false}",
        "{effect = 'Resample', target_sample_rate = 16000}",
        "{effect = 'MP3Compressor'}",
    ]
)
CHAINS = st.recursive(
    st.lists(LEAVES, max_size=2).map(", ".join),
    lambda inner: st.tuples(st.lists(inner, min_size=1, max_size=3), LEAVES).map(
        lambda both: f"{{effect = 'Mix', chains = [[{'], ['.join(both[0])}]]}}, {both[1]}"
    ),
    max_leaves=4,
).filter(bool)


@given(CHAINS, st.lists(st.integers(1, 11999), max_size=12), st.data())
def test_nested_chains_and_their_moves_do_not_depend_on_the_chunks(text, cuts, data):
    knobs = [k for k in opened(text).knobs if k.name.endswith(("enabled", "_db", "_hz", "seconds"))]
    knob, frame = data.draw(st.sampled_from(knobs)), data.draw(st.integers(1, 9000))
    moves = [(frame, knob.name, 1 - knob.default if knob.is_switch else knob.value_at(0.6))]
    if "Resample" in text or "MP3" in text:
        moves = []  # They answer in bursts, so what follows them hears a move sooner or later.
    audio = MUSIC[:, :12000]
    assert sdr_db(played(opened(text), audio, moves), played(opened(text), audio, moves, cuts)) > 90


@given(st.lists(st.lists(st.integers(1, 3000), max_size=3), min_size=1, max_size=4))
def test_branches_are_aligned_in_a_stream(latencies):
    chain = Chain(
        [pedalboard.Mix([pedalboard.Pedalboard([*map(AddLatency, own)]) for own in latencies])]
    )
    parts = [chain(part, RATE, reset=False) for part in np.split(MUSIC, [100, 9000], axis=1)]
    assert sdr_db(len(latencies) * MUSIC, np.hstack([*parts, chain.flush()])) > 120


@pytest.mark.parametrize("name", sorted(built_in.kinds().keys() - {"Convolution"}))
def test_every_knob_of_a_built_in_effect_takes_both_its_ends(name):
    own = opened(f"{{effect = '{name}'}}")
    for knob in own.knobs:
        for value in (knob.low, knob.high, knob.default):
            own.set(knob.name, value)
            assert np.isfinite(own.by_place["output"](MUSIC[:, :9000])).all()


@pytest.mark.parametrize(
    ("effect", "parameter", "value"),
    [
        ("effect = 'Gain', gain_db = 6", "gain_db", -12),
        ("effect = 'Gain', gain_db = -12", "enabled", 0),
        ("effect = 'Delay', delay_seconds = 0.0523, feedback = 0.5", "delay_seconds", 0.1372),
        ("effect = 'Delay', delay_seconds = 0.0523, enabled = false", "enabled", 1),
        ("effect = 'HighpassFilter', cutoff_frequency_hz = 30", "cutoff_frequency_hz", 2000),
        ("effect = 'LadderFilter', cutoff_hz = 900", "mode", 1),
        ("effect = 'Compressor', ratio = 8, attack_ms = 20", "threshold_db", -40),
        ("effect = 'BrickwallLimiter'", "lookahead_ms", 12),
    ],
)
def test_a_move_does_not_click(effect, parameter, value):
    audio = 1.2 * tone(100, channels=2) * np.linspace(0, 9, RATE, dtype="f").clip(max=1)
    still = played(opened(f"{{id = 'a', {effect}}}"), audio)
    moved = played(opened(f"{{id = 'a', {effect}}}"), audio, [(24120, f"a.{parameter}", value)])
    steepest = max(np.abs(np.diff(part)).max() for part in (still, moved[:, -4800:], audio))
    assert sdr_db(still[:, 30000:], moved[:, 30000:]) < 20 or parameter == "lookahead_ms"
    assert np.abs(np.diff(moved)).max() < (3 if "Gain" not in effect else 1.05) * steepest
    assert splatter(moved[:, 12000:]) < 5e-3


@pytest.mark.parametrize("effect", ["Reverb", "MP3Compressor"])
def test_switched_off_it_passes_the_sound_at_the_same_delay(effect):
    on, off = (opened(f"{{effect = '{effect}', enabled = {each}}}") for each in ("true", "false"))
    passed = off.by_place["output"](MUSIC)
    assert passed.shape == on.by_place["output"](MUSIC).shape
    assert np.array_equal(passed, MUSIC[:, : passed.shape[1]])


@pytest.mark.parametrize("channels", [3, 6, 8])
def test_a_stereo_effect_takes_the_speakers_in_pairs(channels):
    audio = mixture(RATE, channels, 0.3)
    out = Chain([pedalboard.Reverb()])(audio, RATE)
    assert np.array_equal(out[:2], pedalboard.Reverb()(audio[:2], RATE))
    assert sdr_db(pedalboard.Reverb()(audio[[2, 2]], RATE).mean(axis=0), out[2]) > 100


def test_an_impulse_response_of_four_channels_is_refused():
    soundfile.write("ir.wav", np.eye(9, 4), RATE)
    with pytest.raises(InputError, match="has 4 channels"):
        Separator(write_preset("[[effects.drums]]\neffect = 'Convolution'\nfile = 'ir.wav'"))


def test_a_mono_and_a_stereo_plugin_share_a_chain_of_any_width(zam):
    for channels in (1, 2, 6):
        own = opened("{plugin = 'ZamComp', threshold_db = -30}, {plugin = 'ZamCompX2'}", channels)
        out = whole(own.by_place["output"], np.repeat(MUSIC[:1], channels, axis=0))
        assert sdr_db(MUSIC[:1], out[:1]) < 15 and sdr_db(out[[0] * channels], out) > 100


def test_a_plugin_that_a_program_loaded_is_doubled_and_follows_its_settings(zam):
    plugin = pedalboard.load_plugin(str(zam / "ZamComp.vst3"))
    chain, audio = Chain([plugin]), np.repeat(MUSIC[:1], 2, axis=0)
    first = chain(audio, RATE, reset=False)
    plugin.makeup_db = 12
    second = chain(audio, RATE, reset=False)
    assert np.array_equal(*second) and second.std() > 3 * first.std()


@pytest.mark.parametrize(
    ("plugin", "parameter", "value"),
    [("ZamEQ2", "frequency_1_hz", 55), ("ZamDelay", "time_ms", 375), ("Habits", "gain_db", -7.3)],
)
def test_a_plugin_gets_the_value_that_was_written(zam, habits, plugin, parameter, value):
    preset = write_preset(f"[[effects.drums]]\nplugin = '{plugin}'\n{parameter} = {value}")
    (loaded,) = Separator(preset, allow_plugins=[plugin]).drums
    assert getattr(loaded, parameter) == pytest.approx(value, rel=2e-5)


def test_a_plugins_parameter_glides(habits):
    out = played(
        opened("{plugin = 'Habits'}"), tone(100, channels=2), [(9720, "habits.gain_db", -12)]
    )
    assert np.abs(np.diff(out)).max() < 0.01
    assert np.abs(out[:, 10300:]).max() == pytest.approx(0.25 * 10 ** (-12 / 20), rel=1e-4)


def test_a_latency_that_changes_is_followed(habits):
    own = opened("{effect = 'Mix', chains = [[], [{plugin = 'Habits', latency = 100}]]}")
    out = played(
        own, MUSIC, [(5000, "habits.latency", 900), (14000, "habits.latency", 30)], [3, 7777]
    )
    for span in (slice(4800), slice(8000, 13000), slice(17000, None)):
        assert sdr_db(2 * MUSIC[:, span], out[:, span]) > 100


def test_off_the_main_thread_a_plugin_is_refused_with_the_way_out(habits):
    from concurrent.futures import ThreadPoolExecutor

    preset = write_preset("[[effects.drums]]\nplugin = 'Habits'")
    with (
        ThreadPoolExecutor(1) as pool,
        pytest.raises(InputError, match=r"main thread.*render_files"),
    ):
        pool.submit(Separator, preset, allow_plugins=["Habits"]).result()


def test_a_file_beside_the_preset_wins_and_only_what_is_allowed_is_described(habits, monkeypatch):
    Path("Habits").mkdir()
    preset = presets.load(write_preset("[[effects.drums]]\nplugin = 'Habits'"))
    with pytest.raises(InputError, match="--allow-plugin"):
        describe(preset, [habits.folder, ZAM])
    monkeypatch.setenv("HOME", str(Path.cwd()))
    assert describe(preset, [Path("~")]).effects() == [
        Effect("habits", "Habits", Path("Habits").resolve())
    ]


def test_effects_without_an_id_get_one_that_is_free():
    own = opened("{effect = 'Gain'}, {effect = 'Gain'}, {effect = 'Invert', id = 'gain_2'}")
    assert [*own.units] == ["gain", "gain_3", "gain_2"]
