"""Every file is read whole, or refused."""

import os
import signal
import socket
import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from mutagen.apev2 import APEv2

from rtsep import InputError
from rtsep.media import resampling
from rtsep.media.reading import open_audio
from rtsep.media.splices import Part, Splice
from rtsep.metrics import sdr_db
from tests.media.making import convert, heard, joined, lag, noise, pitches, tones
from tests.support import one_error, read

ID3V1 = b"TAG" + b"title".ljust(125)
ID3V2 = b"ID3\4\0\0\0\0\2\0" + bytes(256)
ENCODINGS = {
    "a.wav": (),
    "a.aiff": (),
    "a.caf": (),
    "a.w64": (),
    "a.flac": (),
    "a.ogg": (),
    "a.opus": (),
    "a.mp3": (),
    "bare.mp3": ("-write_xing", 0, "-id3v2_version", 0, "-q:a", 2),
    "a.mp2": (),
    "a.aac": (),
    "a.m4a": ("-movflags", "faststart"),
    "a.wma": (),
    "a.wv": (),
    "a.mka": ("-c:a", "flac", "-cluster_time_limit", 200),
    "a.webm": ("-cluster_time_limit", 200),
}


@pytest.fixture(scope="module")
def encoded(tmp_path_factory):
    """Two seconds of noise in each format, made on the first call."""
    folder = tmp_path_factory.mktemp("encoded")

    def get(name):
        if not (folder / name).exists():
            outputs = [
                word for name, flags in ENCODINGS.items() for word in (*flags, folder / name)
            ]
            convert("-i", noise(folder / "noise.wav"), *outputs)
        return folder / name

    return get


@pytest.mark.parametrize("between", [b"", ID3V1 + ID3V2], ids=["adjoining", "tags between"])
@pytest.mark.parametrize("name", ENCODINGS)
def test_joined_files_are_read_to_the_end_of_the_last(ffmpeg, encoded, name, between):
    once, thrice = heard(encoded(name)), heard(joined("x", *[encoded(name), between] * 3))
    assert thrice.shape[1] == 3 * once.shape[1] > 3 * 86000
    assert lag(once[0], thrice[0, -once.shape[1] :]) == 0
    if name != "a.aac":  # Its decoder makes up some of the noise, differently each time.
        assert sdr_db(once[:, 4096:], thrice[:, 4096 - once.shape[1] :]) > 60


@pytest.mark.parametrize("name", ENCODINGS)
def test_stray_tags_and_padding_change_nothing(ffmpeg, encoded, name):
    wanted = heard(encoded(name))
    assert np.array_equal(heard(joined("x", ID3V2, encoded(name), ID3V1)), wanted)
    assert np.array_equal(heard(joined("x", encoded(name), bytes(4000))), wanted)
    ape = APEv2()
    ape["Title"] = "long" * 500
    ape.save(joined("x", encoded(name)))
    assert np.array_equal(heard("x"), wanted)


@pytest.mark.parametrize("name", sorted(ENCODINGS.keys() - {"bare.mp3", "a.mp2"}))
def test_a_file_that_is_cut_anywhere_is_refused(ffmpeg, encoded, name):
    data = encoded(name).read_bytes()
    for share in (0.3, 0.71, 0.97):
        with pytest.raises(InputError, match="cut short"):
            heard(joined("x", data[: int(share * len(data))]))


@pytest.mark.parametrize(
    "filler", [bytes(5000), np.random.default_rng(0).bytes(5000)], ids=["zeros", "junk"]
)
@pytest.mark.parametrize(
    "name", "a.flac a.ogg a.opus a.mp3 bare.mp3 a.aac a.m4a a.wv a.mka a.webm".split()
)
def test_a_hole_in_the_middle_never_shortens_the_sound_in_silence(ffmpeg, encoded, name, filler):
    data, frames = encoded(name).read_bytes(), open_audio(encoded(name)).frames
    for at in (len(data) // 3, len(data) // 2):
        with pytest.raises(InputError, match="damaged"):
            found = heard(joined("x", data[:at], filler, data[at + len(filler) :])).shape[1]
            pytest.fail(f"{found} of {frames} frames, and no error")


def test_an_mp3_is_whole_whatever_its_header_counts(ffmpeg, encoded):
    wanted, bare = heard(encoded("a.mp3")), heard(encoded("bare.mp3"))
    both = heard(joined("x", encoded("a.mp3"), encoded("bare.mp3")))
    assert np.array_equal(both, np.concatenate([wanted, bare], axis=1))
    data = encoded("a.mp3").read_bytes()
    at = data.index(b"Info") + 8
    understated = heard(joined("x", data[:at], struct.pack(">I", 9), data[at + 4 :]))
    assert sdr_db(wanted, understated[:, : wanted.shape[1]]) > 60
    assert np.array_equal(heard(joined("x", b"junk" * 99, data)), wanted)


@pytest.mark.parametrize("quality", [("-q:a", 2), ("-b:a", "128k")])
def test_mp3_inside_a_wav_is_read_whole(ffmpeg, quality):
    convert("-i", noise("a.wav"), "-c:a", "libmp3lame", *quality, "b.wav")
    assert 88200 <= heard("b.wav").shape[1] < 88200 + 2400


def test_a_flac_that_understates_its_length_is_read_whole():
    data = noise("a.flac").read_bytes()
    assert np.array_equal(
        heard(joined("x", data[:22], struct.pack(">I", 999), data[26:])), read("a.flac")
    )


@pytest.mark.parametrize("extension", ["mp3", "ogg", "aac", "flac", "wav"])
def test_a_change_of_rate_and_channels_keeps_time_and_pitch(ffmpeg, extension):
    convert("-i", tones("a.wav", 500, rate=22050), f"1.{extension}")
    convert("-i", tones("b.wav", 700, 900, rate=48000), f"2.{extension}")
    source = open_audio(joined("x", f"1.{extension}", f"2.{extension}"))
    audio = source.read()
    assert audio.shape == (2, source.frames) and "48000 Hz" in source.notes[0]
    assert 96000 <= source.frames <= 96000 + 6000 * (extension == "aac")
    assert pitches(audio[:, 12000:36000], 48000) == [500, 500]
    assert pitches(audio[:, -36000:-12000], 48000) == [700, 900]


@pytest.mark.parametrize("stated", [0, 40000])
@pytest.mark.parametrize(
    ("container", "mark", "skip", "layout", "extra"),
    [
        ("WAV", b"data", 4, "<I", 0),
        ("RF64", b"ds64", 16, "<Q", 0),
        ("W64", b"data", 16, "<Q", 24),
        ("AIFF", b"SSND", 4, ">I", 8),
        ("CAF", b"data", 4, ">Q", 4),
    ],
)
def test_an_unfinished_header_is_read_past_with_a_warning(
    container, mark, skip, layout, extra, stated
):
    data = bytearray(noise("whole", format=container, subtype="PCM_16").read_bytes())
    struct.pack_into(layout, data, data.index(mark) + skip, stated + extra)
    for riff_size_too in (False, True):
        if riff_size_too and container in ("WAV", "AIFF"):
            struct.pack_into(layout, data, 4, stated + 36)
        source = open_audio(joined("x", bytes(data)))
        assert np.array_equal(source.read(), read("whole")) and "never finished" in source.notes[0]
    assert not open_audio(Path("whole")).notes


def test_files_of_two_formats_that_are_joined_are_not_half_read(ffmpeg, encoded):
    assert heard(joined("x", encoded("a.ogg"), encoded("a.flac"))).shape[1] == 2 * 88200
    for names in (("a.flac", "a.ogg"), ("a.ogg", "a.mp3"), ("a.mp3", "a.flac"), ("a.wav", "a.mp3")):
        assert heard(joined("x", *map(encoded, names))).shape[1] == 2 * 88200


def test_nothing_but_the_file_itself_is_opened(cli, song):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        url = f"http://127.0.0.1:{server.getsockname()[1]}/song.wav"
        one_error(cli("split", url), "URL")
        for text in (
            f"#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n{url}\n#EXT-X-ENDLIST\n",
            "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\nsong.wav\n#EXT-X-ENDLIST\n",
            "ffconcat version 1.0\nfile song.wav\n",
            f"[playlist]\nFile1={url}\n",
        ):
            one_error(cli("split", joined("list.mp3", text.encode())), "playlist")
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_header_cannot_claim_what_is_not_there(ffmpeg, encoded):
    flac, m4a = encoded("a.flac").read_bytes(), encoded("a.m4a").read_bytes()
    at = m4a.index(b"stsz")
    claims = {
        "of its": flac[:21] + b"\xff" * 5 + flac[26:],
        "claims 2000000000 packets": m4a[: at + 8]
        + struct.pack(">II", 1, 2 * 10**9)
        + m4a[at + 16 :],
        "10000 pieces": noise("tiny.wav", seconds=0.001).read_bytes() * 10001,
    }
    for words, data in claims.items():
        with pytest.raises(InputError, match=words):
            open_audio(joined("x", data))


@settings(max_examples=150)
@given(
    st.sampled_from(sorted(ENCODINGS)),
    st.lists(st.tuples(st.integers(0, 700), st.integers(0, 255)), min_size=1, max_size=4),
)
@pytest.mark.slow
def test_a_mangled_header_gives_audio_or_a_clear_error(ffmpeg, encoded, name, changes):
    data = bytearray(encoded(name).read_bytes())
    for at, byte in changes:
        data[at] = byte
    try:
        source = open_audio(joined("x", bytes(data)))
        assert source.read().shape == (source.channels, source.frames)
    except InputError as error:
        assert str(error).startswith("x: ")


@given(
    st.lists(st.tuples(st.integers(0, 99), st.integers(0, 99)) | st.binary(max_size=9)),
    st.integers(0, 300),
    st.integers(0, 300),
)
def test_a_splice_reads_like_its_pieces_joined(pieces, at, count):
    data = bytes(range(100))
    wanted = b"".join(p if isinstance(p, bytes) else data[slice(*p)] for p in pieces)
    pieces = tuple(p if isinstance(p, bytes) else range(*p) for p in pieces)
    with Part(joined("x", data), pieces).open() as file:
        file.seek(at)
        assert file.read(count) == wanted[at : at + count]


@given(
    *[st.sampled_from([8000, 22050, 44100, 48000, 192000])] * 2,
    st.lists(st.integers(0, 3000), max_size=4),
)
def test_resampling_gives_the_promised_length(rate, new_rate, sizes):
    resample = resampling.Resampler(rate, new_rate, 2)
    blocks = [*(resample(np.ones((2, size), "f")) for size in sizes), resample.rest()]
    assert sum(block.shape[1] for block in blocks) == resampling.length(sum(sizes), rate, new_rate)


@pytest.mark.parametrize("name", ["a.flac", "a.m4a"])
def test_ctrl_c_inside_a_decoder_is_not_lost(ffmpeg, encoded, name, monkeypatch):
    source, fetch = open_audio(encoded(name)), Splice._fetch
    monkeypatch.setattr(
        Splice, "_fetch", lambda *call: signal.raise_signal(signal.SIGINT) or fetch(*call)
    )
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            source.read()
    finally:
        signal.signal(signal.SIGINT, before)


def test_libsndfile_is_handed_no_descriptor_to_leak(monkeypatch):
    path, given, opener = noise("a.wav"), [], soundfile.SoundFile._open
    monkeypatch.setattr(
        soundfile.SoundFile,
        "_open",
        lambda sound, file, *rest: given.append(file) or opener(sound, file, *rest),
    )
    before = os.open(path, os.O_RDONLY)
    os.close(before)
    heard(path)
    after = os.open(path, os.O_RDONLY)
    os.close(after)
    assert after == before and given and not any(isinstance(file, int) for file in given)


@pytest.mark.parametrize("extension", ["wav", "aiff", "caf", "w64", "au", "flac"])
def test_every_16_bit_value_is_read_as_libsndfile_converts_it(tmp_path, extension):
    values = np.arange(-(2**15), 2**15).astype(np.int16)
    path = tmp_path / f"ramp.{extension}"
    soundfile.write(path, np.stack([values, values[::-1]], axis=1), 44100, "PCM_16")
    audio = open_audio(path).read()
    assert audio.dtype == np.float32
    np.testing.assert_array_equal(audio, soundfile.read(path, dtype="float32")[0].T)
