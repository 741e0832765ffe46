"""What each output format can hold, and the encoding that a user's flags come to."""

import re
from typing import NamedTuple

from rtsep.errors import InputError, unknown
from rtsep.media import mpeg, speakers
from rtsep.media.speakers import Form, Speakers

BITS = ("16", "24", "32", "float")
_MPEG_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
_AAC = speakers.layouts(
    "FC",
    "FL FR",
    "FL FR FC",
    "FL FR FC BC",
    "FL FR FC BL BR",
    "FL FR FC LFE BL BR",
    "FL FR FC LFE BL BR SL SR",
)
_ALAC = (*_AAC[:6], *speakers.layouts("FL FR FC LFE BL BR BC", "FL FR FC LFE BL BR FLC FRC"))


class Codec(NamedTuple):
    name: str
    """FFmpeg's, if FFmpeg encodes it."""
    bits: tuple[str, ...] = ()
    """The sample sizes of a lossless codec, the usual one first."""
    kbps: tuple[int, int, int] = (0, 0, 0)
    """The least, the usual and the most for stereo."""
    rates: tuple[int, ...] = ()
    layouts: tuple[Speakers, ...] = ()
    """Empty, like `rates`, if it takes any."""


_PCM = Codec("pcm", ("float", "16", "24", "32"))
_FLAC = Codec("flac", ("24", "16"))
_VORBIS = Codec("vorbis", kbps=(48, 224, 500), layouts=speakers.VORBIS)
_MP3 = Codec("libmp3lame", kbps=(8, 256, 320), rates=_MPEG_RATES, layouts=_AAC[:2])
_OPUS = Codec(
    "libopus",
    kbps=(12, 192, 510),
    rates=(8000, 12000, 16000, 24000, 48000),
    layouts=tuple(map(speakers.ordered, speakers.VORBIS)),
)
_APPLE = (
    Codec("aac", kbps=(16, 256, 512), rates=(*_MPEG_RATES, 64000, 88200, 96000), layouts=_AAC),
    Codec("alac", ("24", "16"), layouts=_ALAC),
)


class Format(NamedTuple):
    container: str
    """libsndfile's name, in capitals, or FFmpeg's."""
    codecs: tuple[Codec, ...]
    """The usual one first. `--bits` or `--bitrate` may choose the other."""
    has_picture: bool = False


FORMATS = {
    "wav": Format("WAV", (_PCM,)),
    "aiff": Format("AIFF", (_PCM,)),
    "aif": Format("AIFF", (_PCM,)),
    "caf": Format("CAF", (_PCM,)),
    "flac": Format("FLAC", (_FLAC,)),
    "ogg": Format("OGG", (_VORBIS,)),
    "opus": Format("opus", (_OPUS,)),
    "mp3": Format("mp3", (_MP3,)),
    "m4a": Format("ipod", _APPLE),
    "mka": Format("matroska", (_FLAC, _OPUS)),
    "mp4": Format("mp4", _APPLE, has_picture=True),
    "m4v": Format("mp4", _APPLE, has_picture=True),
    "mov": Format("mov", _APPLE, has_picture=True),
    "mkv": Format("matroska", (_FLAC, _OPUS), has_picture=True),
    "webm": Format("webm", (_OPUS,), has_picture=True),
}


class Encoding(NamedTuple):
    extension: str
    codec: Codec
    bits: str | None
    asked_kbps: int | None

    @property
    def format(self) -> Format:
        return FORMATS[self.extension]

    def fit(self, form: Form) -> tuple[Form, int, list[str]]:
        """The nearest form that it can hold, the kb/s for that, and a word on what has changed."""
        rates, layouts, notes = self.codec.rates, self.codec.layouts, []
        if rates and form.rate not in rates:
            halves = [rate for rate in rates[-2:] if form.rate % rate == 0]
            rate = min(halves or [rate for rate in rates if rate > form.rate] or rates[-1:])
            notes.append(f"resampled to {rate} Hz, as {self.extension} cannot hold {form.rate} Hz.")
            form = form._replace(rate=rate)
        if layouts and form.channels > 2:
            layout = next((each for each in layouts if speakers.fitted(form.speakers, each)), None)
            if not layout:
                raise InputError(
                    f"{self.extension} cannot hold these {form.channels} channels "
                    f"({' '.join(form.speakers)}). Use WAV or FLAC."
                )
            if len(layout) > form.channels:
                notes.append(f"silent channels fill out the nearest layout, {' '.join(layout)}.")
            form = Form(form.rate, len(layout), layout)
        kbps = 0 if self.bits else self._kbps(form)
        if self.asked_kbps not in (None, kbps):
            notes.append(f"written at {kbps} kb/s, the nearest that {self.extension} has for it.")
        return form, kbps, notes

    def _kbps(self, form: Form) -> int:
        least, usual, most = (kbps * form.channels // 2 for kbps in self.codec.kbps)
        wanted = self.asked_kbps or usual
        if self.codec == _MP3:
            steps = mpeg.BITRATES[form.rate > 24000, 3][: 8 if form.rate < 16000 else None]
            return min(steps, key=lambda step: (abs(step - wanted), -step))
        if self.codec.name == "aac":  # A frame has room for six bits a sample.
            most = min(most, 6 * form.rate * form.channels // 1000)
        return min(max(wanted, least), most)


def encoding(
    extension: str, bits: int | str | None = None, bitrate: int | str | None = None
) -> Encoding:
    """Refuses what the format cannot do for any file."""
    extension = extension.lower().removeprefix(".")
    if extension not in FORMATS:
        raise InputError(unknown("output format", extension, FORMATS))
    codecs = FORMATS[extension].codecs
    if bits is not None and bitrate is not None:
        raise InputError("--bits is for lossless sound and --bitrate for lossy. Choose one.")
    if bitrate is not None:
        if not (lossy := [codec for codec in codecs if not codec.bits]):
            raise InputError(f"{extension} is lossless, and has no bitrate. Leave out --bitrate.")
        return Encoding(extension, lossy[0], None, _kbps(bitrate))
    if bits is None:
        return Encoding(extension, codecs[0], next(iter(codecs[0].bits), None), None)
    if (bits := str(bits)) not in BITS:
        raise InputError(unknown("sample size", bits, BITS))
    for codec in codecs:
        if bits in codec.bits:
            return Encoding(extension, codec, bits, None)
    fitting = [each for each in BITS if any(each in codec.bits for codec in codecs)]
    advice = f"Use --bits {' or '.join(fitting)}." if fitting else "Leave out --bits."
    size = f"{bits}-bit" if bits.isdigit() else bits
    raise InputError(f"{extension} cannot hold {size} samples. {advice}")


def _kbps(bitrate: int | str) -> int:
    """From 192, "192k" or 192000."""
    given = re.fullmatch(r"(\d{1,7}) ?(k|kb/s|kbps|kbit/s)?", str(bitrate).strip().lower())
    number = int(given[1]) if given else 0
    kbps = number // 1000 if given and not given[2] and number >= 8000 else number
    if not 8 <= kbps <= 2048:
        raise InputError(f'the bitrate must be from 8 to 2048 kb/s, such as 192, not "{bitrate}".')
    return kbps
