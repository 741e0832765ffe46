import copy
import threading
from functools import lru_cache
from itertools import cycle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.songs import streamed
from rtsep import Engine, InputError
from rtsep.dsp.knobs import KNOBS
from rtsep.learn.synth import sampler, voices
from rtsep.learn.synth.score import Hit
from rtsep.metrics import ratio_db, sdr_db
from rtsep.store import dictionaries
from tests.support import delayed, mixture, music, silenced, splatter, tone

LIMITS_MS = {"monitor": 3, "live": 6, "studio": 50}
FORMATS = [
    (8000, 1), (11025, 3), (16000, 2), (22050, 4), (32000, 5), (44100, 2),
    (48000, 8), (50000, 1), (88200, 6), (96000, 7), (176400, 1), (192000, 8),
]  # fmt: skip


def paired(formats, others):
    """Every pair. The quick tests take each format and each of the others at least once, in turn,
    and the rest are slow."""
    return [
        pytest.param(*form, other, marks=() if column == row % len(others) else pytest.mark.slow)
        for row, form in enumerate(formats)
        for column, other in enumerate(others)
    ]


every_format = pytest.mark.parametrize(("rate", "channels"), FORMATS)
every_latency = pytest.mark.parametrize("latency", LIMITS_MS)


@pytest.mark.parametrize(("rate", "channels", "latency"), paired(FORMATS, list(LIMITS_MS)))
def test_stems_sum_to_the_input_and_neutral_or_bypass_only_delay_it(rate, channels, latency):
    audio = mixture(rate, channels, 0.6)
    engine = Engine(rate, channels, latency=latency)
    wanted = delayed(audio, engine.latency_samples)
    assert engine.latency_samples <= rate * LIMITS_MS[latency] / 1000
    drums, harmonic = engine.split(audio)
    assert ratio_db(drums, audio) > -20
    assert sdr_db(wanted, drums + harmonic) > 120
    engine.reset()
    assert np.array_equal(engine.process(audio), wanted)
    bypassed = Engine(
        rate, channels, latency=latency, bypass=True, drums_db=9, kick_db=-60, output_db=-5
    )
    assert np.array_equal(bypassed.process(audio), wanted)


@pytest.mark.parametrize("rate", [44100, 48000])
def test_live_is_the_default_and_within_256_samples(rate):
    assert Engine(rate).latency == "live"
    assert Engine(rate).latency_samples <= 256


@given(st.integers(8000, 192000), st.sampled_from([*LIMITS_MS]))
@pytest.mark.slow
def test_any_rate_keeps_its_delay_and_finds_drums(rate, latency):
    engine, (drums, rest) = Engine(rate, 1, latency=latency), music(rate, 1, 1.5)
    assert engine.latency_samples <= rate * LIMITS_MS[latency] / 1000
    assert sdr_db(delayed(drums, engine.latency_samples), engine.split(drums + rest).drums) > 2


@given(
    st.sampled_from(FORMATS),
    st.sampled_from([*LIMITS_MS]),
    st.lists(st.integers(0, 1000), max_size=40),
    st.booleans(),
)
@pytest.mark.slow
def test_output_does_not_depend_on_how_the_input_is_cut(form, latency, cuts, single_frames):
    audio = mixture(*form, 0.45)
    edges = [int((cut / 1000) ** 3 * audio.shape[1]) for cut in cuts] * 2 + [
        *range(900, 1500)
    ] * single_frames
    knobs = {"drums_db": 5, "harmonic_db": -2, "snare_db": -9, "decay": 0.7, "dictionary": "auto"}
    whole, cut = (Engine(*form, latency=latency, **knobs) for _ in range(2))
    blocks = [cut.process(block) for block in np.split(audio, sorted(edges), axis=1)]
    assert np.array_equal(np.concatenate(blocks, axis=1), whole.process(audio))


@every_format
def test_silence_gives_silence(rate, channels):
    engine, silence = (
        Engine(rate, channels, drums_db=24, kick_db=24),
        np.zeros((channels, rate // 2), "f"),
    )
    assert not engine.process(silence).any()
    engine.process(mixture(rate, channels, 0.3))
    assert not engine.process(silence)[:, rate // 10 :].any()


POISONS = [np.nan, np.inf, -np.inf, 1.0, 1e-40, 3e38, "+40 dBFS"]
BURST_S = (0.5, 0.75)
ROTATED_POISONS = [(*form, poison) for form, poison in zip(FORMATS, cycle(POISONS))]


@lru_cache(4)
def unhurt(rate, channels, seconds, recall):
    return streamed(mixture(rate, channels, seconds), rate, recall=recall)


def hurt_by(poison, rate, channels, seconds):
    """The true drums, and the mixture with a burst of poison."""
    drums, rest = music(rate, channels, seconds)
    hurt, burst = drums + rest, slice(*(int(rate * time_s) for time_s in BURST_S))
    noise = np.random.default_rng(0).uniform(-100, 100, hurt[:, burst].shape)
    hurt[:, burst] = noise if isinstance(poison, str) else poison
    return drums, hurt


@pytest.mark.parametrize(("rate", "channels", "poison"), paired(FORMATS, POISONS))
def test_bad_samples_stay_finite_and_a_second_later_only_the_history_is_short(
    rate, channels, poison
):
    """The burst has hidden some hits, or a loud one has emptied the history, and a second cannot
    bring those back. Until they have, the engine still beats an unhurt one that has no history."""
    drums, hurt = hurt_by(poison, rate, channels, 3)
    loud = Engine(rate, channels, drums_db=24, kick_db=24).process(hurt[:, :rate])
    found = streamed(hurt, rate)
    assert np.isfinite(loud).all() and np.isfinite(found).all()
    after = np.s_[:, int(rate * (BURST_S[1] + 1)) :]
    clean, without_history = (unhurt(rate, channels, 3, recall)[after] for recall in (1, 0))
    score_db = sdr_db(drums[after], found[after])
    assert sdr_db(clean, found[after]) > 8
    assert score_db > sdr_db(drums[after], without_history)
    assert score_db > sdr_db(drums[after], clean) - 2.5


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "channels", "poison"), ROTATED_POISONS)
def test_six_seconds_later_the_history_has_recovered_too(rate, channels, poison):
    drums, hurt = hurt_by(poison, rate, channels, 10)
    after = np.s_[:, int(rate * (BURST_S[1] + 6)) :]
    clean, found = unhurt(rate, channels, 10, 1)[after], streamed(hurt, rate)[after]
    assert sdr_db(clean, found) > 15
    assert sdr_db(drums[after], found) > sdr_db(drums[after], clean) - 0.5


@pytest.mark.parametrize(("rate", "channels", "poison"), ROTATED_POISONS[:7])
def test_without_a_history_a_second_is_enough(rate, channels, poison):
    drums, hurt = hurt_by(poison, rate, channels, 3)
    after = np.s_[:, int(rate * (BURST_S[1] + 1)) :]
    clean, found = unhurt(rate, channels, 3, 0)[after], streamed(hurt, rate, recall=0)[after]
    assert sdr_db(clean, found) > 8
    assert sdr_db(drums[after], found) > sdr_db(drums[after], clean) - 0.5


@every_format
def test_anti_phase_separates_and_the_image_holds(rate, channels):
    drums, rest = (stem[:, rate // 10 :] for stem in music(rate, 1, 1.5))
    image = np.float32([1, -1, 0.5, -0.5, 0, 0.1, -0.1, 0])[:channels, None]
    # With recall, the last bit can tip the search from one match to another that is as good, and
    # spreading the audio over channels rounds it anew. A mere change of gain gives 45 to 60 dB.
    # Without it, the last bit can still tip the rounding of a quantised layer's 16-bit input.
    for recall, likeness_db in ((0, 90), (1, 40)):
        mono, spread = (streamed(gain * (drums + rest), rate, recall=recall) for gain in (1, image))
        assert sdr_db(image * drums, spread) > 2
        assert sdr_db(image * mono, spread) > likeness_db
        assert sdr_db(image * spread[0], spread) > 100


@every_latency
def test_level_does_not_matter(latency):
    audio = mixture()[:, 4410:]
    assert (
        sdr_db(
            streamed(audio, 44100, latency=latency),
            100 * streamed(audio / 100, 44100, latency=latency),
        )
        > 35
    )


@pytest.mark.parametrize(
    ("block", "error", "words"),
    [
        (np.zeros((3, 64), "f"), InputError, r"\(channels, frames\) with 2 channels"),
        (np.zeros((64, 2), "f"), InputError, r"not \(64, 2\)"),
        (np.zeros(64, "f"), InputError, "shape"),
        (np.zeros((2, 64), np.int16), TypeError, "float32 or float64, not int16"),
        ([[0.0], [0.0]], TypeError, "NumPy array"),
    ],
)
@pytest.mark.parametrize("method", ["process", "split"])
def test_a_wrong_block_is_explained_and_changes_nothing(block, error, words, method):
    engine = Engine(44100, drums_db=3)
    engine.process(mixture(seconds=0.2))
    before = engine._core.state.tobytes()
    with pytest.raises(error, match=words):
        getattr(engine, method)(block)
    assert engine._core.state.tobytes() == before


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("drums_db", 25, "from -60 to 24"),
        ("drums_db", np.nan, "from -60 to 24"),
        ("drums_db", "6", "must be a number"),
        ("drums_db", True, "must be a number"),
        ("balance", -np.inf, "from -1 to 1"),
        ("bypass", 0.5, "true or false"),
        ("drum_db", 3, 'Did you mean "drums_db"'),
    ],
)
def test_a_wrong_knob_is_explained_and_changes_nothing(name, value, words):
    engine = Engine(44100, drums_db=3)
    before = engine._core.state.tobytes()
    with pytest.raises((InputError, AttributeError), match=words):
        setattr(engine, name, value)
    assert engine._core.state.tobytes() == before
    with pytest.raises(InputError, match=words):
        Engine(44100, **{name: value})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sample_rate": 7999}, "8000 to 192000"),
        ({"sample_rate": np.nan}, "8000 to 192000"),
        ({"sample_rate": "48000"}, "8000 to 192000"),
        ({"channels": 9}, "1 to 8"),
        ({"channels": 1.5}, "1 to 8"),
        ({"latency": "low"}, "monitor, live, studio"),
        ({"preset": "drumles"}, 'Did you mean "drumless"'),
        ({"dictionary": "rok"}, 'Did you mean "rock"'),
    ],
)
def test_a_wrong_setting_says_what_is_valid(options, words):
    with pytest.raises(InputError, match=words):
        Engine(**{"sample_rate": 48000} | options)


def test_blocks_of_one_size_give_the_same_samples_each_in_an_array_of_its_own():
    music, engine = mixture(48000, 2, 0.2), Engine(48000, drums_db=6)
    kept = music.copy()
    ends = np.cumsum([128] * 5 + [0, 0, 1, 1] + [1024] * 2 + [1025] * 2 + [128] * 3)
    outputs = [engine.process(block) for block in np.split(music, ends, axis=1)]
    assert np.array_equal(np.hstack(outputs), Engine(48000, drums_db=6).process(music))
    assert np.array_equal(music, kept)


def test_any_float_array_is_taken_and_left_alone():
    audio = mixture(seconds=0.3)
    wanted, frozen = Engine(44100, drums_db=4).process(audio), audio.copy()
    frozen.flags.writeable = False
    for block in (audio.astype(float), np.asfortranarray(audio), frozen, audio.astype(">f4")):
        out = Engine(np.int64(44100), np.int32(2), drums_db=np.float32(4)).process(block)
        assert out.dtype == block.dtype and np.array_equal(out, wanted)
        assert np.array_equal(block, audio)


@pytest.mark.parametrize(
    ("knobs", "gains"),
    [
        ({"drums_db": -60}, (0, 1)),
        ({"harmonic_db": -np.inf}, (1, 0)),
        ({"balance": 1}, (1, 0)),
        ({"balance": -0.5}, (0.5, 1)),
        ({"drums_db": 20, "output_db": -20}, (1, 0.1)),
    ],
)
def test_faders_scale_the_stems_from_the_first_sample(knobs, gains):
    audio = mixture(seconds=0.5)
    stems = Engine(44100, kick_db=-9, **knobs).split(audio)
    assert sdr_db(np.tensordot(gains, stems, 1), Engine(44100, **knobs).process(audio)) > 110
    assert (
        not Engine(44100, output_db=-60, **{"balance": knobs.get("balance", 0)})
        .process(audio)
        .any()
    )


@every_latency
@pytest.mark.parametrize("knob", KNOBS.values(), ids=KNOBS)
def test_a_knob_thrown_end_to_end_does_not_click(knob, latency):
    engine, blocks = (
        Engine(48000, 1, latency=latency, drums_db=3),
        np.split(tone(220, seconds=2), 10, 1),
    )
    out = []
    for index, block in enumerate(blocks):
        if index > 3:
            setattr(engine, knob.name, min(knob.high, 6) if index % 2 else knob.low)
        out.append(engine.process(np.roll(block, 50)))
    assert splatter(np.concatenate(out[3:], axis=1)) < 2e-4  # A step would give about 0.1.


def test_a_moved_knob_arrives_exactly():
    audio, engine = mixture(), Engine(44100, drums_db=12, snare_db=-20)
    engine.process(audio[:, :10000])
    engine.drums_db = engine.snare_db = 0
    assert np.array_equal(
        engine.process(audio[:, 10000:])[:, -44100:], delayed(audio, 255)[:, -44100:]
    )


def test_the_mask_knobs_do_what_they_say():
    drums, rest = music(seconds=5)

    def found(audio, **knobs):
        return streamed(audio, 44100, **knobs)

    short, usual, long = (
        np.square(found(drums + rest, decay=decay)).sum() for decay in (0, 0.5, 1)
    )
    assert short < 0.97 * usual < 0.94 * long
    # In the usual 50 ms: a note that is surely taken for a drum stays one at any sharpness.
    sharp, soft = (
        np.square(found(rest, sharpness=sharpness)).sum(axis=0).reshape(100, -1).sum(axis=1)
        for sharpness in (3, 0.5)
    )
    assert np.median(sharp / soft) < 0.25
    assert sdr_db(drums, found(drums + rest, refine=0)) > 3


@pytest.mark.parametrize(
    ("knob", "drum"), [("kick_db", "kick"), ("snare_db", "snare"), ("cymbals_db", "hat")]
)
@pytest.mark.slow
def test_a_piece_knob_takes_its_own_piece_most(knob, drum):
    """Over several kits. How far each piece goes down is a figure for the bench."""
    rng, order = np.random.default_rng(1), np.array(["kick", "hat", "snare", "hat"] * 3)
    hits, changes = [Hit(0.4 * n, name, 1) for n, name in enumerate(order)], []
    for _ in range(8):
        audio = sampler.play_hits(rng, hits, voices.kit(rng), 12 * 17640).sum(axis=0)
        out = np.roll(Engine(44100, 1, **{knob: -60}).process(audio[None]), -255)
        changes.append([*map(ratio_db, out.reshape(12, -1), audio.reshape(12, -1))])
    mean = {name: np.mean(np.array(changes)[:, order == name]) for name in set(order)}
    assert mean.pop(drum) < min(mean.values()) - 5


def test_only_the_harmonic_templates_adapt():
    def templates(adapt, seconds):
        engine = Engine(44100, adapt=adapt)
        engine.process(music(seconds=seconds)[1])
        return np.split(engine._core.state["stages"]["nmf"]["templates"], 2)

    start, frozen, adapted = templates(1, 0.01), templates(0, 4), templates(1, 4)
    assert np.allclose(start, frozen, atol=1e-6)
    assert np.allclose(adapted[0], start[0], atol=1e-6)
    assert np.abs(adapted[1] - start[1]).sum(axis=1).max() > 0.05


@pytest.mark.slow
def test_a_long_drum_solo_is_not_learned_away():
    drums, engine = music(channels=1, seconds=10)[0], Engine(44100, 1, adapt=1, refine=0)
    scores = [sdr_db(delayed(drums, 255), engine.split(drums).drums) for _ in range(12)]
    assert scores[-1] > max(scores[0] - 1, 10)


def test_a_new_dictionary_takes_over_without_a_click():
    engine, blocks = Engine(48000, 1, drums_db=6), np.split(tone(220, seconds=3), 3, axis=1)
    usual = dictionaries.load("universal")
    open_mask = {"band_gru.tap_bias": usual.weights["band_gru.tap_bias"] + 40}
    all_drums = silenced(usual, "complex_mask").with_weights(open_mask)
    out = [engine.process(block) for block in blocks[:2]]
    engine._core.use(all_drums)
    out.append(engine.process(blocks[2]))
    assert ratio_db(out[2][:, 24000:], out[1][:, 24000:]) > 5
    assert splatter(np.concatenate(out[1:], axis=1)) < 2e-4


def test_reset_and_copies_start_where_they_should():
    audio, engine = mixture(seconds=0.5), Engine(44100, drums_db=-7.3)
    first, twin = engine.process(audio), copy.deepcopy(engine)
    assert np.array_equal(engine.process(audio), twin.process(audio))
    engine.reset()
    assert np.array_equal(engine.process(audio), first)
    assert repr(twin) == "Engine(44100, channels=2, latency='live', drums_db=-7.3)"


def played_while(meddle):
    """A tone, in one call on another thread, and the peak of each 0.1 s of the output."""
    engine, outputs = Engine(48000, 1), []
    player = threading.Thread(target=lambda: outputs.append(engine.process(tone(220, seconds=20))))
    player.start()
    while player.is_alive():
        if engine._core.state["stages"]["input"]["frames"] > 48000:
            meddle(engine)
    return outputs[0], np.abs(outputs[0]).reshape(200, -1).max(axis=1)


def test_a_knob_from_another_thread_acts_during_the_call_and_without_a_click():
    out, peaks = played_while(lambda engine: setattr(engine, "output_db", -20))
    assert peaks[5] == pytest.approx(0.25, abs=1e-3) and peaks[-1] == pytest.approx(0.025, abs=1e-4)
    assert splatter(out[:, 4800:]) < 2e-4


def test_a_reset_from_another_thread_acts_during_the_call():
    out, peaks = played_while(Engine.reset)
    restarts = np.convolve(out[0, 4800:] == 0, np.ones(200), "valid") == 200
    assert restarts.any() and peaks.max() <= 0.25
