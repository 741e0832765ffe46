"""The net that hears fine bins: the same small layers for each bin, or for each three bands.

A recurrent trunk runs every fourth step and keeps track of the music. Heads without memory run at
every step, so that an onset is met at once. Sharing weights along frequency is what lets it carry
over from rendered music to played music.
"""

from numpy import float32

from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.lanes import LANES, load, maximum, splat, store
from rtsep.dsp.base.maths import ZERO, add_product, add_products, copy, fill, sigmoid, tanh
from rtsep.dsp.layout import (
    BANDS,
    BINS,
    CORE,
    FIRST_COLUMN,
    FIRST_TOKEN,
    GROUP,
    HEAD,
    LOW_BANDS,
    MASK,
    MIXTURE_CUES,
    NOW,
    OUTPUTS,
    PAST,
    PIECES,
    SHARED,
    TICK_AGES,
    TICK_STEPS,
    TOKENS,
    TRUNK,
    TRUNK_LAYERS,
)

_CELL_LIMIT = float32(50)


@stage
def _assign(source: Floats, out: Floats) -> None:
    for n in range(0, out.size, LANES):
        store(out, n, load(source, n))


@stage
def _rectify(x: Floats) -> None:
    for n in range(0, x.size, LANES):
        store(x, n, maximum(load(x, n), splat(ZERO)))


@stage
def _accumulate(source: Floats, out: Floats) -> None:
    for n in range(0, out.size, LANES):
        store(out, n, load(out, n) + load(source, n))


@stage
def _layer(x: Floats, matrices: Floats, first_row: int, rows: int, out: Floats) -> None:
    """Add to each token's `out` its row of `x`, read on for `rows`, times its tower's matrix."""
    for tower in range(2):
        first, end, width = FIRST_TOKEN[tower], FIRST_TOKEN[tower + 1], x.shape[1]
        matrix = matrices[tower, first_row : first_row + rows]
        add_products(x, first * width, width, 1, matrix, out[first:end])


@stage
def _read(cues: Floats, matrices: Floats, first_row: int, end_row: int, out: Floats) -> None:
    """The same from the cues, where each token has a column."""
    for tower in range(2):
        start = first_row * cues.shape[1] + FIRST_COLUMN[tower]
        tokens = out[FIRST_TOKEN[tower] : FIRST_TOKEN[tower + 1]]
        add_products(cues, start, 1, cues.shape[1], matrices[tower, first_row:end_row], tokens)


@kernel
def _remember(gates: Floats, output: Floats, cell: Floats, size: int) -> None:
    """An LSTM's step. Its gates are those of input, forgetting, candidate and output."""
    for n in range(size):
        kept = sigmoid(gates[size + n]) * cell[n] + sigmoid(gates[n]) * tanh(gates[2 * size + n])
        cell[n] = min(max(kept, -_CELL_LIMIT), _CELL_LIMIT) + float32(1e-20)
        output[n] = sigmoid(gates[3 * size + n]) * tanh(kept)


@stage
def tick(weights: Record, memory: Record) -> None:
    """Run the trunk on the present's cues, and hand each sight its context."""
    fine, padded, inner, gates = memory.fine, memory.trunk, memory.inner, memory.cell_gates
    cells, x = fine.cells, padded[1 : TOKENS + 1]
    _assign(weights.cue_bias, x)
    _read(fine.sights[NOW].cues, weights.cue_weights, 0, weights.cue_weights.shape[1], x)
    _rectify(x)
    for layer in range(TRUNK_LAYERS):
        _assign(weights.near_bias[layer], inner)
        _layer(padded, weights.near_weights[layer], 0, 3 * TRUNK, inner)
        _rectify(inner)
        _accumulate(inner, x)
        output, cell = cells.tokens[layer, 0], cells.tokens[layer, 1]
        for token in range(TOKENS):
            copy(weights.cell_bias[layer, int(token >= BINS)], gates[token])
        _layer(x, weights.cell_weights[layer], 0, TRUNK, gates)
        _layer(output, weights.cell_weights[layer], TRUNK, TRUNK, gates)
        for token in range(TOKENS):
            _remember(gates[token], output[token], cell[token], TRUNK)
        _accumulate(output, x)
        if layer == 0:
            _confer(weights, memory, x)

    ticks = memory.steps // TICK_STEPS
    _assign(x, cells.ticks[ticks % 4])
    for tap in range(TICK_AGES.size):
        which = min(tap, PAST)
        context = fine.sights[which].context
        if tap == which:
            _assign(weights.head_bias[which], context)
        past = cells.ticks[(ticks - TICK_AGES[tap]) % 4]
        _layer(past, weights.trunk_weights[tap], 0, TRUNK, context)


@kernel
def _confer(weights: Record, memory: Record, x: Floats) -> None:
    """One LSTM hears a little from every token, and tells each a little back."""
    shared, heard, core = memory.shared, memory.core_input, memory.fine.cells.core
    for token in range(TOKENS):
        for n in range(SHARED):
            shared[token * SHARED + n] = x[token, n]
    fill(heard[:CORE], ZERO)
    add_product(shared, weights.gather_weights, heard)
    copy(core[0], heard[CORE:])
    copy(weights.core_bias, memory.core_gates)
    add_product(heard, weights.core_weights, memory.core_gates)
    _remember(memory.core_gates, core[0], core[1], CORE)
    fill(shared, ZERO)
    add_product(core[0], weights.scatter_weights, shared)
    for token in range(TOKENS):
        for n in range(SHARED):
            x[token, SHARED + n] += shared[token * SHARED + n]


@stage
def begin(weights: Record, memory: Record, which: int) -> None:
    """Start a sight's heads on the mixture's cues."""
    sight = memory.fine.sights[which]
    phase = weights.phase_bias[which, (memory.steps - 1) % TICK_STEPS]
    for token in range(TOKENS):
        for n in range(0, HEAD, LANES):
            bias = load(phase[int(token >= BINS)], n)
            store(sight.head[token], n, load(sight.context[token], n) + bias)
    _read(sight.cues, weights.head_weights[which], 0, MIXTURE_CUES, sight.head)


@stage
def guess(weights: Record, memory: Record) -> None:
    """Leave the guide's outputs in the present's, before anything is recalled for this step."""
    sight, inner = memory.fine.sights[NOW], memory.inner
    for k in range(BINS):
        for n in range(0, 2 * OUTPUTS, LANES):
            store(inner[k], n, maximum(load(sight.head[k], n), splat(ZERO)))
    _assign(weights.guide_bias, sight.outputs[:BINS])
    add_products(inner, 0, 2 * OUTPUTS, 1, weights.guide_weights, sight.outputs[:BINS])


@stage
def finish(weights: Record, memory: Record, which: int) -> None:
    """Add the cues of recall, and leave the outputs of the sight's two heads side by side."""
    sight, inner = memory.fine.sights[which], memory.inner
    if memory.fine.recall.in_use:
        _read(sight.cues, weights.head_weights[which], MIXTURE_CUES, len(sight.cues), sight.head)
    _rectify(sight.head)
    _assign(weights.inner_bias[which], inner)
    _layer(sight.head, weights.inner_weights[which], 0, HEAD, inner)
    _rectify(inner)
    _assign(weights.output_bias[which], sight.outputs)
    _layer(inner, weights.output_weights[which], 0, 2 * OUTPUTS, sight.outputs)


@kernel
def head_of(memory: Record, head: int) -> tuple[Floats, int]:
    """The outputs that hold a head's, and its first column there."""
    return memory.fine.sights[head // 2].outputs, head % 2 * OUTPUTS


@stage
def advise(setup: Record, memory: Record, head: int, what: int) -> None:
    """Leave in `memory.advice` what to add to each band's logit: 0 of the mask, or 1 to 4 of a
    kit piece's share."""
    outputs, column = head_of(memory, head)
    low = splat(ZERO)
    for k in range(BINS):
        low = low + splat(outputs[k, column + MASK + what]) * load(setup.bins_to_bands[k], 0)
    store(memory.advice, 0, low)
    for b in range(BANDS - LOW_BANDS):
        at = column + b % GROUP * (1 + PIECES) + what
        memory.advice[LOW_BANDS + b] = outputs[BINS + b // GROUP, at]
