"""The small learned stage after NMF: two gated recurrent layers that correct its mask.

Each layer's state is a running mean whose rate the music sets (the minGRU of Feng et al. 2024). A
mean cannot outgrow its inputs, so the state is as bounded after an hour as after a second.
"""

from numpy import float32

from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.maths import ZERO, add_product, copy, log, sigmoid
from rtsep.dsp.layout import (
    BANDS,
    FIRST_TAP,
    LAYERS,
    LOCAL,
    MAX_AGE,
    TAP_AGES,
    TEMPLATES,
    VIEWS,
    WIDTH,
)

# These bring every input to about unit size.
LEVEL_SCALE, LEVEL_OFFSET, LOGIT_SCALE = float32(0.4), float32(2), float32(0.3)
ACTIVATION_FLOOR = float32(0.05)


@kernel
def level(magnitude: float32) -> float32:
    return LEVEL_SCALE * (log(magnitude) + LEVEL_OFFSET)


@stage
def listen(weights: Record, memory: Record, logits: Floats) -> None:
    """Take in one step, with NMF's mask as `logits`, and file it with the last few."""
    inputs, now = memory.inputs, memory.steps % MAX_AGE
    for n in range(VIEWS * BANDS):
        inputs[n] = level(memory.views[n])
    for b in range(BANDS):
        inputs[VIEWS * BANDS + b] = LOGIT_SCALE * logits[b]
    for r in range(TEMPLATES):
        inputs[LOCAL + r] = LEVEL_SCALE * log(memory.activations[r] + ACTIVATION_FLOOR)
    copy(inputs[:LOCAL], memory.past_local[now])

    context, gates = memory.past_context[now], memory.gates
    copy(weights.input_bias, context)
    add_product(inputs, weights.input_weights, context)
    for n in range(WIDTH):
        context[n] = max(context[n], ZERO)
    for layer in range(LAYERS):
        hidden, mixed = memory.hidden[layer], gates[:WIDTH]
        copy(weights.gate_bias[layer], gates)
        add_product(context, weights.gate_weights[layer], gates)
        for n in range(WIDTH):
            hidden[n] += sigmoid(gates[n]) * (gates[WIDTH + n] - hidden[n])
        copy(weights.mix_bias[layer], mixed)
        add_product(hidden, weights.mix_weights[layer], mixed)
        for n in range(WIDTH):
            context[n] += max(mixed[n], ZERO)


@kernel
def slot(memory: Record, tap: int) -> int:
    """Where a tap's step is filed, once the newest step has been counted."""
    return int(memory.steps - 1 - TAP_AGES[tap]) % MAX_AGE


@stage
def judge(weights: Record, memory: Record, latency: int) -> None:
    """Leave a latency's mask in `memory.refined`. `studio` reads taps across the 40 ms past it."""
    logits, first = memory.refined[latency], FIRST_TAP[latency]
    plain = memory.past_local[slot(memory, first), VIEWS * BANDS :]
    for b in range(BANDS):
        logits[b] = plain[b] / LOGIT_SCALE + weights.tap_bias[latency, b]
    for tap in range(first, FIRST_TAP[latency + 1]):
        add_product(memory.past_context[slot(memory, tap)], weights.tap_weights[tap], logits)
        for view in range(VIEWS + 1):
            local = memory.past_local[slot(memory, tap), view * BANDS :]
            for b in range(BANDS):
                logits[b] += weights.tap_local[tap, view, b] * local[b]
