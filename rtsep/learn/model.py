"""The separator after its front end, in JAX, so that it can be differentiated.

It mirrors the kernels of `rtsep.dsp`, name for name, and a test holds the two to the same output.
Arrays are (clips, steps, ...).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtsep.dsp import layout, nmf, profile, refiner
from rtsep.dsp.layout import BANDS, DRUM_TEMPLATES, PIECES, REFRESH_STEPS, ROWS, SHORT, TEMPLATES
from rtsep.learn.examples import STEP, synthesis

Weights = dict[str, Any]


class Analysis(NamedTuple):
    parts: Array
    """The output spectra of the four kit pieces and the harmonic part."""
    local: Array
    """The views and NMF's mask, as the refiner reads them."""
    context: Array
    bank_scores: Array


def analyse(weights: Weights, views: Array, adapt: Array, bank: Array) -> Analysis:
    """`bank` picks each clip's drum templates, or is -1 to let the music pick."""
    parts, activations, profiles = _factorise(weights, views, adapt, bank)
    local = jnp.concatenate([_level(views), refiner.LOGIT_SCALE * _logit(parts)], axis=-1)
    loudness = refiner.LEVEL_SCALE * jnp.log(activations + refiner.ACTIVATION_FLOOR)
    # The refiner reads NMF's findings, but NMF is fitted to separate by itself.
    inputs = [local, loudness, jnp.repeat(profiles, REFRESH_STEPS, axis=1)]
    context = _refine(weights, lax.stop_gradient(jnp.concatenate(inputs, axis=-1)))
    return Analysis(parts, local, context, _bank_scores(weights, profiles))


def _level(magnitudes: Array) -> Array:
    return refiner.LEVEL_SCALE * (jnp.log(magnitudes) + refiner.LEVEL_OFFSET)


def _logit(parts: Array) -> Array:
    return 2 * jnp.log(parts[..., :PIECES, :].sum(axis=-2) / parts[..., PIECES, :])


def _unit(templates: Array) -> Array:
    return templates / templates.sum(axis=-1, keepdims=True)


def _bank_scores(weights: Weights, profiles: Array) -> Array:
    return jnp.asarray(profiles @ weights["bank_weights"].T + weights["bank_bias"])


def _over_time(step: Any, start: Array, inputs: Any) -> Array:
    """Every state that `state = step(state, inputs)` passes through."""
    by_step = jax.tree.map(lambda array: array.swapaxes(0, 1), inputs)
    return lax.scan(lambda state, x: (step(state, x),) * 2, start, by_step)[1].swapaxes(0, 1)


def _factorise(weights: Weights, views: Array, adapt: Array, bank: Array) -> tuple[Array, ...]:
    clips, banks = len(views), len(weights["drum_templates"])
    adapt = adapt[:, None, None]
    decay = jnp.exp(-1000 * layout.STEP_S / weights["decay_ms"])
    is_drum = jnp.arange(TEMPLATES) < DRUM_TEMPLATES
    owner = jnp.minimum(jnp.arange(TEMPLATES) * PIECES // DRUM_TEMPLATES, PIECES)
    spectra = jax.nn.one_hot(owner, PIECES + 1)[:, :, None] * weights["spectra"][:, None]
    prior = weights["harmonic_prior"][:, None] * weights["harmonic_templates"]

    def constrain(held: Array, activations: Array) -> Array:
        fading = decay * held + (1 - decay) * activations
        return jnp.where(is_drum, jnp.maximum(activations, fading), fading)

    def between_refreshes(carry: Any, views: Array) -> Any:
        learned, held, sums, count, means, blend = carry
        chosen = jnp.where(bank[:, None] < 0, blend, jax.nn.one_hot(bank, banks))
        drums = jnp.einsum("cb,brf->crf", chosen, weights["drum_templates"])
        templates = _unit(jnp.concatenate([drums, prior + learned], axis=1))
        target = views[..., :ROWS] * weights["row_weights"]
        flat = target.sum(axis=-1, keepdims=True) / TEMPLATES
        activations, estimate = flat, flat * templates.sum(axis=1, keepdims=True)
        for iteration in range(nmf.ITERATIONS):
            ratio = target / (activations @ templates if iteration else estimate)
            activations = activations * (ratio @ templates.mT) * weights["sparsity"]
        helds = _over_time(constrain, held, activations)
        parts = jnp.einsum("ctr,rpb->ctpb", helds, spectra) + 1e-9

        mask = lax.stop_gradient(jax.nn.sigmoid(_logit(parts)))
        short = views[..., SHORT * BANDS : (SHORT + 1) * BANDS]
        share = ((1 - mask) * short**2).sum(axis=-1) / (short**2).sum(axis=-1)
        trusted = activations[..., DRUM_TEMPLATES:] * share[..., None] ** 2 / REFRESH_STEPS
        news = lax.stop_gradient(templates[:, DRUM_TEMPLATES:] * (trusted.mT @ ratio))
        learned = jnp.exp(-nmf.FORGET_SLOWEST - nmf.FORGET_RANGE * adapt) * learned + adapt * news
        split = jnp.concatenate([mask * short, (1 - mask) * short], axis=-1)
        sums, count = profile.KEEP * sums + split.sum(axis=1), profile.KEEP * count + REFRESH_STEPS
        latest = _level(sums / count + 1e-4)
        odds = lax.stop_gradient(jax.nn.softmax(_bank_scores(weights, latest)))
        blend += profile.BLEND_RATE * (odds - blend)
        return (learned, helds[:, -1], sums, count, latest, blend), (parts, activations, means)

    blank, first = jnp.zeros((clips, layout.PROFILE)), jax.nn.one_hot(0 * bank, banks)
    start = (
        jnp.zeros((clips, *prior.shape)),
        jnp.zeros((clips, TEMPLATES)),
        blank,
        0.0,
        blank,
        first,
    )
    spans = views.reshape(clips, -1, REFRESH_STEPS, views.shape[-1]).swapaxes(0, 1)
    parts, activations, means = (
        x.swapaxes(0, 1) for x in lax.scan(between_refreshes, start, spans)[1]
    )
    return (
        parts.reshape(clips, -1, PIECES + 1, BANDS),
        activations.reshape(clips, -1, TEMPLATES),
        means,
    )


def _refine(weights: Weights, inputs: Array) -> Array:
    x = jax.nn.relu(inputs @ weights["input_weights"] + weights["input_bias"])
    for layer in range(len(weights["gate_weights"])):
        gates = x @ weights["gate_weights"][layer] + weights["gate_bias"][layer]
        opening, candidate = jnp.split(gates, 2, axis=-1)
        opening = jax.nn.sigmoid(opening)
        terms = (1 - opening, opening * candidate)
        hidden = _over_time(lambda h, t: t[0] * h + t[1], jnp.zeros_like(x[:, 0]), terms)
        x += jax.nn.relu(hidden @ weights["mix_weights"][layer] + weights["mix_bias"][layer])
    return jnp.asarray(x)


def mask(weights: Weights, analysis: Analysis, latency: int, *, refine: bool = True) -> Array:
    """The drum mask of each hop."""
    hop, taps = synthesis(latency).hop, range(*layout.FIRST_TAP[latency : latency + 2])
    stride = max(1, hop // STEP)

    def aged(array: Array, tap: int) -> Array:
        age = layout.TAP_AGES[tap]
        return jnp.pad(array, [(0, 0), (age, 0), (0, 0)])[:, stride - 1 : array.shape[1] : stride]

    logits = aged(analysis.local[..., -BANDS:], taps[0]) / refiner.LOGIT_SCALE
    if refine:
        logits = lax.stop_gradient(logits) + weights["tap_bias"][latency]
        for tap in taps:
            local = aged(lax.stop_gradient(analysis.local), tap) * weights["tap_local"][tap].ravel()
            logits += aged(analysis.context, tap) @ weights["tap_weights"][tap]
            logits += sum(jnp.split(local, layout.VIEWS + 1, axis=-1))
    masks = jax.nn.sigmoid(logits)
    if hop < STEP:
        return jnp.pad(jnp.repeat(masks, 2, axis=1), [(0, 0), (1, 0), (0, 0)])[:, :-1]
    return masks


def log_shares(weights: Weights, parts: Array, context: Array) -> tuple[Array, Array]:
    """How each band's drums divide among the kit pieces: by NMF alone, and refined."""
    plain = 2 * jnp.log(parts[..., :PIECES, :])
    correction = (context @ weights["piece_weights"] + weights["piece_bias"]).reshape(plain.shape)
    refined = lax.stop_gradient(plain) + correction
    return jax.nn.log_softmax(plain, axis=-2), jax.nn.log_softmax(refined, axis=-2)


def resynthesise(audio: Array, masks: Array, latency: int) -> Array:
    """The masked audio, aligned with the input and shorter by the delay."""
    hop, lag, start, window, fade, spread = synthesis(latency)
    clips, hops = len(audio), audio.shape[1] // hop
    blocks = jnp.pad(audio, [(0, 0), (lag + window.size - hop, 0)])[
        :, : audio.shape[1] + window.size - hop
    ]
    blocks = blocks.reshape(clips, -1, hop)
    frames = jnp.concatenate([blocks[:, n : n + hops] for n in range(window.size // hop)], axis=-1)
    filtered = jnp.fft.irfft(jnp.fft.rfft(frames * window) * (masks @ spread))
    rising, falling = jnp.split(filtered[..., start : start + 2 * hop] * fade, 2, axis=-1)
    delayed = rising + jnp.pad(falling, [(0, 0), (1, 0), (0, 0)])[:, :-1]
    return delayed.reshape(clips, -1)[:, lag + window.size - start - hop :]
