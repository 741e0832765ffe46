"""The player through the real callback, which the tests turn by hand in place of a sound card."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

from rtsep import InputError, Separator
from rtsep.control.settings import Settings
from rtsep.dsp.base import native
from rtsep.live.audio import devices
from rtsep.live.audio.bridge import CALLBACK
from rtsep.live.host import Host, Show
from rtsep.live.player import playlists
from rtsep.live.player.practice import Practice
from rtsep.live.player.song import Song
from rtsep.media.reading import open_audio
from rtsep.metrics import sdr_db
from tests.support import mixture, one_error, splatter, tone


@pytest.fixture
def deck(monkeypatch):
    monkeypatch.setattr(devices, "choose", lambda *_: devices.Device(0, "card", "", 0, 2, 48000))

    def load(*paths, start=None, loop=None, speed=1, **knobs):
        practice = Practice.of(start, loop, speed)
        host = Host(Show(Settings.of("live", **knobs), play=paths, practice=practice))
        host._assemble()
        host._memory.attach()
        return host

    return load


def play(host, seconds):
    """Each 10 ms, the player's thread gets one turn and then the callback does."""
    out = np.zeros((round(100 * seconds), 480, 2), np.float32)
    for block in out:
        host.player.serve(0)
        callback = native.library(CALLBACK).callback
        callback(0, block.ctypes.data, 480, 0, 0, host.bridge.ctypes.data)
    return out.reshape(-1, 2).T


def write(name, audio, rate=48000):
    soundfile.write(name, audio.T, rate, "FLOAT")
    return Path(name)


def pitch_hz(audio):
    return np.abs(np.fft.rfft(audio[0] * np.hanning(audio.shape[1]), 480000)).argmax() / 10


def test_songs_of_mixed_rates_follow_with_no_gap_and_are_separated_with_look_ahead(deck):
    first, second = mixture(48000, 2, 0.5), mixture(22050, 1, 0.5)
    Path("bad.wav").write_text("no audio")
    host = deck(write("a.wav", first), Path("bad.wav"), write("b.wav", second, 22050), drums_db=-9)
    out = play(host, 1.2)[:, host.core.latency_samples :]
    joined = np.hstack([first, np.tile(soxr.resample(second[0], 22050, 48000), (2, 1))])
    wanted = Separator(latency=host.core.latency, drums_db=-9)(joined, 48000)
    assert host.core.latency == "studio" and sdr_db(wanted, out[:, : wanted.shape[1]]) > 70
    assert host.finished and "bad.wav" in host.notices.get()
    assert deck(Path("a.wav"), latency="monitor").core.latency == "monitor"


def correct(host):
    """The corrections' thread gets its turns, until nothing is left to do."""
    for _ in range(3):
        host.player.serve(0)
        host.player.corrections.work(0)


@pytest.mark.slow
def test_songs_get_the_offline_quality_as_it_is_ready_and_it_yields_to_a_knob(deck, monkeypatch):
    monkeypatch.setattr("rtsep.offline.studio_pass.SEGMENT", 1024)
    music = mixture(48000, 2, 6)
    host = deck(write("a.wav", music), harmonic_db=-60)
    out = [play(host, 0.5)]
    correct(host)
    out.append(play(host, 4))
    host.desk.set("kick_db", -60)
    out = np.hstack([*out, play(host, 1)])[:, host.core.latency_samples :]

    def likeness_db(start_s, end_s, **options):
        span = slice(int(start_s * 48000), int(end_s * 48000))
        return sdr_db(Separator(harmonic_db=-60, **options)(music, 48000)[:, span], out[:, span])

    assert likeness_db(0, 0.5, latency="studio") > 70
    # The player fades the song in, which tips some ties between matches. How many depends on the
    # libraries' rounding: it gives 55 dB on Windows and 59 with the oldest NumPy.
    assert likeness_db(1, 4.4, latency="offline") > 45 > likeness_db(1, 4.4, latency="studio")
    # The median, as the player's fade-in can later tip a tie between two recalled hits.
    cut = [likeness_db(t, t + 0.1, latency="studio", kick_db=-60) for t in np.arange(47, 54) / 10]
    assert np.median(cut) > 60


@pytest.mark.slow
def test_a_slowed_song_is_corrected_too_and_a_named_latency_is_not(deck):
    song = write("a.wav", mixture(48000, 2, 3))
    corrected, plain = (deck(song, speed=0.7, harmonic_db=-60) for _ in range(2))
    correct(corrected)
    plain.player._splice(None)  # So that both are stretched by the same grains.
    assert 3 < sdr_db(play(plain, 2), play(corrected, 2)) < 40
    for named in ({"latency": "studio"}, {"preset": "in-ear"}):
        assert deck(song, **named).player.corrections is None


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.mp3", "a.ogg", "a.m4a"])
def test_a_jump_finds_the_frames_that_playing_on_would(cli, monkeypatch, name):
    monkeypatch.setattr("rtsep.live.player.song._KEPT_S", 2)
    monkeypatch.setattr("rtsep.live.player.song._NEAR_S", 1)
    write("in.wav", mixture(44100, 2, 7) / 2, 44100)
    assert cli("render", "in.wav", "-o", name, "--latency", "live")[0] == 0
    whole, song = (Song(open_audio(Path(name)), [0, 1], 48000) for _ in range(2))
    whole = np.hstack([whole.read(second * 48000, 48000) for second in range(7)])
    for start in (250001, 100003, 300000, 70000, 5):
        assert sdr_db(whole[:, start : start + 9000], song.read(start, 9000)) > 80
    assert not song.read(10**7, 10).any()


def test_start_and_loop_are_exact(deck):
    music = mixture(48000, 2, 2)
    host = deck(write("a.wav", music), start="0.25", loop="0:00.5-0:01")
    out = play(host, 2)[:, host.core.latency_samples :]
    assert np.allclose(out[:, 1000:36000], music[:, 13000:48000], atol=1e-9)
    for turn in (36000, 60000):
        assert np.allclose(out[:, turn + 1000 : turn + 24000], music[:, 25000:48000], atol=1e-9)


@pytest.mark.parametrize("speed", [0.5, 0.7, 1.5])
def test_speed_changes_the_length_and_not_the_pitch(deck, speed):
    out = play(deck(write("a.wav", tone(220, seconds=1)), speed=speed), 2.3)
    assert pitch_hz(out[:, 6000:30000]) == pytest.approx(220, abs=0.3)
    assert np.ptp(np.flatnonzero(np.abs(out[0]) > 0.1)) / 48000 == pytest.approx(
        1 / speed, abs=0.05
    )


def test_a_slowed_song_is_separated_first_and_its_knobs_answer(deck):
    music = mixture(48000, 2, 2)
    drums = write("drums.wav", Separator(latency="studio").split(music, 48000).drums)
    host = deck(write("a.wav", music), speed=0.7, harmonic_db=-60)
    out, wanted = play(host, 2), play(deck(drums, speed=0.7), 2)
    assert np.std(out) == pytest.approx(np.std(wanted), rel=0.1)
    for name in ("kick_db", "snare_db", "cymbals_db"):
        host.desk.set(name, -60)
    assert np.std(play(host, 0.7)[:, 12000:]) < np.std(out) / 3
    host.desk.set("drums_db", -60)
    assert np.abs(play(host, 0.1)[:, 960:]).max() < 1e-4


def test_no_command_clicks_and_each_goes_where_it_says(deck):
    host = deck(write("a.wav", tone(223, seconds=30)), write("b.wav", tone(331, seconds=30)))
    heard, places = [play(host, 0.3)], []
    for name, value in [
        *[("seek", 10), ("forward", 1), ("back", 1), ("loop", 1), ("loop", 1), ("loop", 1)],
        *[("speed", 0.6), ("next", 1), ("faster", 1), ("speed", 1), ("previous", 1)],
        *[("pause", 1), ("song", 2), ("pause", 1)],
    ]:
        host.desk.set(name, value)
        heard.append(play(host, 0.4))
        places.append((host.player.place.song, round(host.player.place.frame / 48000)))
    assert places[:6] == [(0, 10), (0, 16), (0, 11), (0, 11), (0, 11), (0, 11)]
    assert [song for song, _ in places[6:]] == [0, 1, 1, 1, 0, 0, 1, 1]
    assert not heard[-2][:, 4800:].any() and pitch_hz(heard[-1]) == pytest.approx(331, abs=1)
    out = np.hstack(heard)
    assert splatter(out[:, 4800:]) < 1e-4 and np.abs(out).max() < 0.2501
    assert not host.bridge["starved_frames"]


def test_a_footswitch_sets_the_loop_and_clearing_it_leaves_no_seam(deck):
    Path("foot.toml").write_text("[[midi.map]]\nknob = 'loop'\ncc = 64\nmode = 'toggle'")
    music = mixture(48000, 2, 3)
    host = deck(write("a.wav", music), preset="foot.toml")
    for seconds in (0.5, 0.6, 0.3):
        play(host, seconds)
        loop = host.player.loop
        for value in (127, 0):
            host.moves.feed([0xB0, 64, value])
    delay = host.core.latency_samples
    assert (loop.start, loop.end) == (24000 - delay, 52800 - delay)
    at = host.player.place.frame
    assert np.allclose(play(host, 1), music[:, at : at + 48000], atol=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_a_playlist_reads_as_people_save_it(encoding):
    Path("set/Björk").mkdir(parents=True)
    songs = [Path("set/Björk/It\u2019s.wav"), Path("a b.wav").absolute()]
    lines = [
        "#EXTM3U",
        "Björk\\It\u2019s.wav ",
        "",
        "gone.mp3",
        "http://localhost/a",
        songs[1].as_uri(),
    ]
    for song in songs:
        song.touch()
    Path("set/a.M3U").write_bytes("\r\n".join(lines).encode(encoding))
    said = []
    assert playlists.songs([Path("set/a.M3U")], said.append) == songs
    assert len(said) == 2 and "gone.mp3" in said[0] and "http://localhost/a" in said[1]


def test_a_folder_plays_in_the_order_of_its_numbers():
    Path("set").mkdir()
    with pytest.raises(InputError, match="nothing to play"):
        playlists.songs([Path("set")], print)
    songs = [write(f"set/{name}.wav", tone(1, seconds=0.01)) for name in ("2 b", "10 a", "x")]
    assert playlists.songs([Path("set")], print) == songs


def test_bad_flags_get_one_message(cli, song, deck):
    for flags, words in {"--loop 5-3": "after", "--start soon": "1:30", "--speed 3": "1.5"}.items():
        one_error(cli("live", "--play", song, *flags.split()), words)
    one_error(cli("live", "--speed", 0.5), "--play")
    one_error(cli("live", "--osc", "loud"), "takes a port")
    with pytest.raises(InputError, match=r"ends at 0:02\.0"):
        deck(song, start="1:30")
