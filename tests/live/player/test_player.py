"""The player through the real callback, which the tests turn by hand in place of a sound card."""

from pathlib import Path

import numpy as np
import pytest
import soxr
from scipy.signal import butter, find_peaks, sosfiltfilt

from rtsep import InputError, Separator
from rtsep.live.player import playlists, runs
from rtsep.live.player.song import Song
from rtsep.live.ui import status
from rtsep.media.reading import open_audio
from rtsep.metrics import sdr_db
from rtsep.offline import correction
from rtsep.store.commands import Command
from tests.live.deck import play, turn, write
from tests.support import mixture, one_error, splatter, tone


def act(host, name, value):
    (host.desk.command if name in tuple(Command) else host.desk.set)(name, value)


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
    assert host.finished and "bad.wav" in host.notices.take()[0].text
    assert deck(Path("a.wav"), latency="monitor").core.latency == "monitor"


def correct(host):
    """The corrections' thread gets its turns, until nothing is left to do."""
    for _ in range(3):
        host.player.serve(0)
        host.player.corrections.jobs.work(0)


@pytest.mark.slow
def test_songs_get_the_offline_quality_as_it_is_ready_and_keep_it_under_a_kit_knob(
    deck, monkeypatch
):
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
    # libraries' rounding: with six matches, each tie that tips counts for more, and it gives 41 dB.
    assert likeness_db(1, 4.4, latency="offline") > 33 > likeness_db(1, 4.4, latency="studio")
    # The median, as the player's fade-in can later tip a tie between two recalled hits.
    offline, studio = (
        np.median([likeness_db(t, t + 0.1, latency=name, kick_db=-60) for t in np.r_[47:54] / 10])
        for name in ("offline", "studio")
    )
    assert offline > 28 > studio


@pytest.mark.parametrize(
    "knobs", [{"drums_db": -7, "output_db": -2}, {"kick_db": -9, "recall": 0.5}]
)
def test_a_correction_is_played_at_exactly_its_time_and_level(deck, monkeypatch, knobs):
    """What it adds is set beside what it adds to a file, so the separation itself drops out."""

    def added_by_a_quarter_of_the_mixture(output):
        def stand_in(_weights, surveyed, _report):
            own = surveyed.near[0, :, surveyed.segment.start - surveyed.near_start :]
            frames = surveyed.segment.stop - surveyed.segment.start
            return correction.Correction(np.float32(share) * own[:, :frames], 0.75)

        monkeypatch.setattr(correction, "correction", stand_in)
        outputs = []
        for share in (0.25, 0):  # noqa: B007
            outputs.append(output()[:, 24000:180000])
        return outputs[0] - outputs[1]

    def played():
        host = deck(write("a.wav", music), **knobs)
        correct(host)
        return play(host, 4)[:, host.core.latency_samples :]

    monkeypatch.setattr("rtsep.offline.studio_pass.SEGMENT", 1024)
    music = mixture(48000, 2, 4.5)
    wanted = added_by_a_quarter_of_the_mixture(
        lambda: Separator(latency="offline", **knobs)(music, 48000)
    )
    assert sdr_db(wanted, added_by_a_quarter_of_the_mixture(played)) > 80


@pytest.mark.slow
def test_a_slowed_song_is_corrected_too_and_a_named_latency_is_not(deck):
    song = write("a.wav", mixture(48000, 2, 3))
    corrected, plain = (deck(song, speed=0.7, harmonic_db=-60) for _ in range(2))
    correct(corrected)
    plain.player._plan(None)  # So that both are stretched by the same grains.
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
    for lap in (36000, 60000):
        assert np.allclose(out[:, lap + 1000 : lap + 24000], music[:, 25000:48000], atol=1e-9)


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
        act(host, name, value)
        heard.append(play(host, 0.4))
        places.append((host.player.place.song, round(host.player.place.frame / 48000)))
    assert places[:6] == [(0, 10), (0, 16), (0, 11), (0, 11), (0, 11), (0, 11)]
    assert [song for song, _ in places[6:]] == [0, 1, 1, 1, 0, 0, 1, 1]
    assert not heard[-2][:, 4800:].any() and pitch_hz(heard[-1]) == pytest.approx(331, abs=1)
    out = np.hstack(heard)
    # A phase vocoder does not hold a tone's level to the last bit, so 0.2 dB is allowed.
    assert splatter(out[:, 4800:]) < 1e-4 and np.abs(out).max() < 0.256
    assert not host.shared.playback.starved_frames


@pytest.mark.parametrize("speed", [1, 0.7])
@pytest.mark.parametrize("start", [None, "0.1"])
@pytest.mark.parametrize("paused", [False, True])
def test_no_start_clicks(deck, speed, start, paused):
    song = tone(223, seconds=2) * np.minimum(np.arange(96000) / 4800, 1) ** 2
    host = deck(write("a.wav", song), speed=speed, start=start, paused=paused)
    heard = [play(host, 0.05)]
    if paused:
        host.desk.command("pause")
    out = np.hstack([*heard, play(host, 0.4)])
    assert splatter(out) < 1e-4 and out.max() > 0.2


@pytest.mark.parametrize("speed", [1, 0.7])
def test_after_a_jump_while_paused_nothing_of_the_old_place_is_heard(deck, speed):
    host = deck(
        write("a.wav", np.hstack([tone(223, seconds=1), 0 * tone(223, seconds=4)])), speed=speed
    )
    for name, value in (("pause", 1), ("seek", 3), ("pause", 1)):
        play(host, 0.2)
        act(host, name, value)
    assert np.abs(play(host, 0.2)).max() < 1e-5


def test_a_splice_in_the_last_moments_does_not_put_off_the_end(deck):
    host = deck(write("a.wav", tone(223, seconds=0.4)))
    play(host, 0.2)
    host.player._plan(None)
    play(host, 0.4)
    assert host.finished and not host.shared.playback.starved_frames


@pytest.mark.slow
def test_on_a_slow_machine_moving_knobs_leave_no_gap_and_a_jump_shows_at_once(deck, monkeypatch):
    def slowly(*arguments):
        """The callback plays 0.4 s while each piece is made."""
        for piece in stretched(*arguments):
            turn(host, np.zeros((19200, 2), np.float32))
            places.append(host.player.place.frame / 48000)
            yield piece

    host = deck(write("a.wav", np.tile(mixture(48000, 2, 10), 3)), speed=0.7)
    places, stretched = [], runs.stretched
    play(host, 0.3)
    monkeypatch.setattr(runs, "stretched", slowly)
    for move in range(12):
        host.desk.set("kick_db", -1 - move)
        play(host, 0.01)
    assert len(host.player._runs) > 3
    host.desk.command("seek", 20)
    places.clear()
    play(host, 0.1)
    assert places[0] == 20 and 20 < host.player.place.frame / 48000 < 22
    assert not host.shared.playback.starved_frames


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
    assert (loop.start, loop.end) == pytest.approx((24000 - delay, 52800 - delay), abs=0.06 * 48000)
    at = host.player.place.frame
    assert np.allclose(play(host, 1), music[:, at : at + 48000], atol=1e-6)


def fill(seconds=8):
    """Ticks every quarter of a second, over two held notes."""
    time_s = np.arange(seconds * 48000) / 48000
    ticks = 0.3 * np.sin(2 * np.pi * 6000 * time_s) * np.exp(-1100 * (time_s % 0.25))
    return write(
        "fill.wav", 0.8 * tone(55, seconds=seconds) + 0.4 * tone(196, seconds=seconds) + ticks
    )


def ticks(out):
    """The time and the height of each."""
    treble = np.abs(sosfiltfilt(butter(4, 4000, "high", fs=48000, output="sos"), out[0]))
    places, found = find_peaks(treble, height=0.03, distance=480)
    return places / 48000, found["peak_heights"]


@pytest.mark.parametrize("speed", [0.5, 0.7, 1.5])
def test_at_another_speed_each_hit_sounds_once_whole_and_in_its_place(deck, speed):
    host = deck(fill(), speed=speed, start="0.1")
    times_s, heights = ticks(play(host, 2.5 / speed)[:, host.core.latency_samples :])
    assert np.allclose(times_s, (0.15 + 0.25 * np.arange(times_s.size)) / speed, atol=0.004)
    assert times_s.size >= 9 and heights.min() > 0.15


@pytest.mark.parametrize("speed", [1, 0.7])
def test_a_tapped_loop_snaps_to_the_hits_and_every_lap_is_in_time(deck, speed):
    host = deck(fill(), speed=speed, start="0.1")
    heard = []
    for song_s in (0.9 + 0.04, 0.5 - 0.08):  # 40 ms late, and then 40 ms early.
        heard.append(play(host, song_s / speed + (0 if heard else 0.05)))
        host.desk.command("loop")
    heard.append(play(host, 2))
    loop = host.player.loop
    assert (loop.start, loop.end) == pytest.approx((48000, 72000), abs=100)
    times_s, heights = ticks(np.hstack(heard))
    assert np.allclose(np.diff(times_s), 0.25 / speed, atol=0.003) and heights.min() > 0.15
    for name in ("loop_start_earlier", "loop_end_later", "loop_end_later"):
        host.desk.command(name)
    play(host, 0.1)
    assert host.player.loop[1:3] == (loop.start - 480, loop.end + 960)


def test_a_command_that_changes_no_sound_keeps_what_is_ready(deck):
    host = deck(fill(20), speed=0.7)
    play(host, 0.3)
    ready = host.player._ring.written
    for name, value in (("loop", 1), ("bypass", 1), ("thru_db", -3), ("sharpness", 1), ("next", 1)):
        act(host, name, value)
        play(host, 0.02)
    assert len(host.player._runs) == 1 and host.player._ring.written >= ready > 6 * 48000


def test_a_loop_that_is_left_is_gone(deck):
    host = deck(fill(), write("b.wav", tone(331, seconds=9)), loop="1-2")
    host.desk.command("forward")
    play(host, 0.2)
    assert host.player.loop is None and not status.playing(host).loop
    host = deck(fill(), Path("b.wav"), loop="1-2")
    for name in ("next", "loop"):
        host.desk.command(name)
        play(host, 0.02)
    assert host.player.loop[::2] == (1, None) and host.player.loop.start < 4800


def test_every_way_of_changing_song_steps_over_one_that_cannot_be_read(deck):
    Path("bad.wav").write_text("no audio")
    good = write("a.wav", tone(220, seconds=9))
    host = deck(good, Path("bad.wav"), good, Path("bad.wav"))
    for name, value, song in (("next", 1, 2), ("next", 1, 2), ("previous", 1, 0), ("song", 2, 2)):
        host.desk.command(name, value)
        play(host, 0.2)
        assert host.player.place.song == song and not host.finished


def test_a_song_that_was_missing_plays_when_it_is_back(deck):
    paths = [write(f"{n}.wav", tone(220 + 110 * n, seconds=20)) for n in range(3)]
    host = deck(*paths)
    paths[1].rename("away.wav")
    host.desk.command("next")
    play(host, 0.2)
    assert host.player.place.song == 2 and "1.wav" in host.notices.take()[0].text
    Path("away.wav").rename(paths[1])
    host.desk.command("previous")
    assert pitch_hz(play(host, 0.6)[:, 9600:]) == pytest.approx(330, abs=1)


def test_a_loop_that_cannot_be_says_why_and_keeps_its_start(deck):
    host = deck(fill(), start="3")
    for name, value in (("loop_end_later", 1), ("loop", 1), ("seek", 1), ("loop", 1)):
        host.desk.command(name, value)
        play(host, 0.2)
    nudge, end = host.notices.take()
    assert "nothing to nudge" in nudge.text and "must end after its start" in end.text
    assert host.player.loop.start > 2.9 * 48000 and host.player.loop.end is None


def test_it_starts_paused_waits_between_songs_and_stays_open_after_the_last(deck):
    songs = [mixture(48000, 2, 0.4), tone(331, seconds=0.4, channels=2)]
    paths = [write(f"{n}.wav", song) for n, song in enumerate(songs)]
    host = deck(*paths, paused=True, after_song="wait")
    for number in (0, 1, 1):
        assert not play(host, 0.2).any() and host.player.paused
        assert host.player.place == (number, 0) and not host.finished
        host.desk.command("pause")
        out = play(host, 0.7)
        start = (
            np.flatnonzero(np.abs(out[0]) > 1e-6)[0]
            - np.flatnonzero(np.abs(songs[number][0]) > 1e-6)[0]
        )
        assert np.allclose(out[:, start : start + 19200], songs[number], atol=1e-6)


def test_a_song_repeats_with_no_gap_until_it_is_changed(deck):
    music = mixture(48000, 2, 0.5)
    host = deck(write("a.wav", music), write("b.wav", music), after_song="repeat")
    out = play(host, 1.6)[:, host.core.latency_samples :]
    assert np.allclose(out[:, :72000], np.tile(music, 3), atol=1e-6)
    host.desk.command("next")
    play(host, 1.5)
    assert host.player.place.song == 1 and not host.finished


@pytest.mark.parametrize(
    "line",
    [
        "Music/The%20Band/Song%20%28Live%29.flac",
        "music\\the band\\song (live).flac",
        "\\Music\\The Band\\Song (Live).flac",
        "C:\\Users\\Someone\\Music\\The Band\\Song (Live).flac",
        "/Users/someone/Music/The Band/Song (Live).flac",
        "file:///D:/Music/The%20Band/Song%20(Live).flac",
    ],
)
def test_a_playlist_from_another_player_or_system_finds_its_song(line):
    song = Path("Music/The Band/Song (Live).flac")
    song.parent.mkdir(parents=True)
    song.touch()
    Path("a.m3u8").write_text(line)
    (found,) = playlists.songs([Path("a.m3u8")], print)
    assert found.samefile(song)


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
    one_error(cli("live", "--play", song, "--after-song", "stop"), "next, wait or repeat")
    one_error(cli("live", "--osc", "loud"), "takes a port")
    with pytest.raises(InputError, match=r"ends at 0:02\.0"):
        deck(song, start="1:30")
