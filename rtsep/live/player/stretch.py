"""Changes the speed of the two stems and keeps their pitch, each in the way that suits it.

That is the idea of Driedger, Müller and Ewert (2014). A phase vocoder keeps notes smooth and would
smear a hit, so the band goes through Rubber Band. The drums are cut at their hits, each of which is
moved whole to its place, and only the tails between them change in length.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from rtsep.effects import library
from rtsep.live.player import hits
from rtsep.offline import stft

LEAD_S = 0.12
"""The stems come with so much of what went before, for the stretchers to settle on."""

_FIRST_PIECE_S, _LONGEST_PIECE_S = 0.7, 2.5
"""Of the output. A short piece is soon ready, and a long one wastes less on its margins."""
_SETTLING_S, _JOIN_S = 0.08, 0.2
"""Of the output too: Rubber Band's ends that are dropped, and the overlap of two pieces."""
_JOIN_FRAME_S = 0.085

_LONGEST_SLICE_S = 0.15
"""Where no hit comes for so long, the drums are cut all the same, to keep them in time."""
_ATTACK_S, _GRAIN_S, _BEFORE_HIT_S = 0.045, 0.02, 0.012


class _Stream:
    """Blocks of (2 stems, channels, frames), read by position, with silence before and after."""

    def __init__(self, blocks: Iterable[np.ndarray], channels: int, first: int) -> None:
        self._blocks = iter(blocks)
        self._first = first
        self._held = np.zeros((2, channels, 0), np.float32)
        self.length: int | None = None
        """Known once the end has been read."""

    def read(self, start: int, end: int) -> np.ndarray:
        parts, held_until = [self._held], self._first + self._held.shape[2]
        while held_until < end and self.length is None:
            if (block := next(self._blocks, None)) is None:
                self.length = held_until
            else:
                parts.append(block)
                held_until += block.shape[2]
        self._held = np.concatenate(parts, axis=2) if len(parts) > 1 else self._held
        out = np.zeros((*self._held.shape[:2], end - start), np.float32)
        part = self._held[..., max(start - self._first, 0) : max(end - self._first, 0)]
        out[..., max(self._first - start, 0) :][..., : part.shape[2]] = part
        return out

    def forget(self, before: int) -> None:
        count = min(max(before - self._first, 0), self._held.shape[2])
        self._held, self._first = self._held[..., count:], self._first + count


def stretched(
    blocks: Iterable[np.ndarray], channels: int, speed: float, rate: int
) -> Iterator[np.ndarray]:
    """Blocks of (drums and band, channels, frames). Frame n after the lead goes to n / speed."""
    stream = _Stream(blocks, channels, -int(LEAD_S * rate))
    slices = _drums(stream, speed, rate)
    drums = np.zeros((channels, 0), np.float32)
    done = 0
    for band in _band(stream, speed, rate):
        while drums.shape[1] < band.shape[1]:
            drums = np.hstack([drums, next(slices)])
        piece, drums = np.stack([drums[:, : band.shape[1]], band]), drums[:, band.shape[1] :]
        if (
            stream.length is not None
            and (left := round(stream.length / speed) - done) <= piece.shape[2]
        ):
            yield piece[..., : max(left, 0)]
            return
        yield piece
        done += piece.shape[2]
        stream.forget(int(done * speed) - rate // 2)


def _band(stream: _Stream, speed: float, rate: int) -> Iterator[np.ndarray]:
    """pedalboard stretches only whole pieces, so these overlap, and each is joined to the last."""
    settling, join = int(_SETTLING_S * rate), int(_JOIN_S * rate)
    start = 0
    length = int(_FIRST_PIECE_S * rate)
    overlap = None
    while True:
        first, end = start - settling, start + length + join + settling
        given = stream.read(round(first * speed), round(end * speed) + 2)[1]
        # A command waits for the first piece. A short window takes two fifths of the time, and
        # makes held chords a little rougher.
        window = {"use_long_fft_window": False} if overlap is None else {}
        made = library.pedalboard().time_stretch(
            given, rate, speed, preserve_formants=False, **window
        )
        made = made[:, settling : settling + length + join]
        if overlap is not None:
            made[:, :join] = _joined(overlap, made[:, :join], rate)
        yield made[:, :length]
        overlap, start = made[:, length:], start + length
        length = min(int(1.25 * length), int(_LONGEST_PIECE_S * rate))


def _joined(old: np.ndarray, new: np.ndarray, rate: int) -> np.ndarray:
    """From one to the other of two (channels, frames) that have the same notes in other phases.

    A plain crossfade would cancel some partials. Here each one's phase turns as it is faded, so
    that the two always agree, which detunes it by 2.5 Hz at most.
    """
    frames = old.shape[1]
    size = 1 << round(np.log2(_JOIN_FRAME_S * rate))
    hop = size // 4
    old_spectra, new_spectra = (stft.spectra(stft.framed(audio, size, hop)) for audio in (old, new))
    turn = np.angle((new_spectra * old_spectra.conj()).sum(axis=(0, 1)))  # (bins,)
    share = (np.arange(old_spectra.shape[1]) * hop / frames).clip(0, 1)[:, None]
    spectra = (1 - share) * old_spectra * np.exp(1j * share * turn)
    spectra += share * new_spectra * np.exp(1j * (share - 1) * turn)
    turned = stft.overlap_add(spectra, size, hop)[:, size // 2 :][:, :frames]
    # The frames at either end are cut off, so there the pieces themselves take over.
    edge = np.sin(np.linspace(0, np.pi / 2, frames // 5)) ** 2
    turned[:, : edge.size] += (old - turned)[:, : edge.size] * edge[::-1]
    turned[:, -edge.size :] += (new - turned)[:, -edge.size :] * edge
    return turned


def _drums(stream: _Stream, speed: float, rate: int) -> Iterator[np.ndarray]:
    """One slice after another, each from a hit to the next."""
    context, longest = int(hits.CONTEXT_S * rate), int(_LONGEST_SLICE_S * rate)
    shortest, start = int(0.02 * rate), 0
    while True:
        around = stream.read(start - context, start + longest + shortest + context)[0]
        ahead = hits.find(around, rate) - context
        length = next((int(n) for n in ahead if shortest <= n < longest + shortest), longest)
        wanted = round((start + length) / speed) - round(start / speed)
        # The slice's end holds the first stirrings of the next hit, and stays as it is too.
        kept = min(int(_BEFORE_HIT_S * rate), min(length, wanted) // 4)
        body, end = np.hsplit(around[:, context : context + length], [length - kept])
        yield np.hstack([_resized(body, wanted - kept, rate), end])
        start += length


def _resized(audio: np.ndarray, frames: int, rate: int) -> np.ndarray:
    """A slice at another length, by WSOLA (Verhelst and Roelands 1993) of its tail alone.

    Its attack and its last grain are as they were, so slices join as the drums did.
    """
    length = audio.shape[1]
    attack = min(int(_ATTACK_S * rate), min(length, frames) // 2)
    fade = min(int(_GRAIN_S * rate), (min(length, frames) - attack) // 3)
    rising = (np.sin(np.linspace(0, np.pi / 2, fade)) ** 2).astype(np.float32)
    joins = np.linspace(attack, frames - fade, -(-(frames - fade - attack) // fade) + 1).astype(int)
    out = np.empty((len(audio), frames), np.float32)
    out[:, : attack + fade] = audio[:, : attack + fade]
    # At each join, `out` holds how the last grain would go on, and a new one fades in over that.
    for at in joins:
        natural = out[:, at : at + fade]
        latest = length - min(2 * fade, frames - at)
        source = round(np.interp(at, [attack, frames - fade], [attack, length - fade]))
        if at != joins[-1]:
            first, last = np.clip([source - fade // 2, source + fade // 2], attack, latest)
            source = first + _most_alike(audio[:, first : last + fade], natural)
        grain = audio[:, source : source + min(2 * fade, frames - at)].copy()
        grain[:, :fade] = _crossfaded(natural, grain[:, :fade], rising)
        out[:, at : at + grain.shape[1]] = grain
    return out


def _crossfaded(old: np.ndarray, new: np.ndarray, rising: np.ndarray) -> np.ndarray:
    """At an even level, whether the two are alike, as a tom's ring is, or not, as a cymbal's."""
    likeness = np.vdot(old, new) / (np.sqrt(np.vdot(old, old) * np.vdot(new, new)) + 1e-20)
    power = 1 - 2 * (1 - max(float(likeness), 0)) * rising * (1 - rising)
    return np.asarray((old + (new - old) * rising) / np.sqrt(power))


def _most_alike(near: np.ndarray, wanted: np.ndarray) -> int:
    """Where in `near` the waveform is most like `wanted`."""
    length, size = wanted.shape[1], 1 << near.shape[1].bit_length()
    spectrum = (np.fft.rfft(near, size) * np.fft.rfft(wanted, size).conj()).sum(axis=0)
    energy = np.append(0, np.square(near, dtype=float).sum(axis=0).cumsum())
    loudness = np.sqrt(np.maximum(energy[length:] - energy[:-length], 1e-12))
    return int(np.argmax(np.fft.irfft(spectrum)[: loudness.size] / loudness))
