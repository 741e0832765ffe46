"""The engine's whole state as one flat record, with no pointer inside it.

Python, the audio callback and the VST3 all reach it through its address. Arrays are sized for the
highest rate and the most channels, so that every offset is a constant to the compiler.

Time is counted in steps of 2.9 ms. The music is analysed once a step, at every latency and rate.
"""

from typing import Any

import numpy as np

from rtsep.dsp.knobs import KNOBS

MIN_RATE, MAX_RATE, MAX_CHANNELS = 8000, 192000, 8
STEP_S = 128 / 44100
MAX_STEP = 512
HISTORY_STEPS = 24
MAX_FFT = 16 * MAX_STEP
MAX_BINS = 1536
MAX_REACH = 32

CHUNK = 512
"""The most frames that a host hands over at once."""
MIX, DRUMS, REST = range(3)
"""The tracks of a chunk. The first holds the input, then the delayed input, then the remix."""

BANDS, TOP_HZ = 48, 16000.0
PERCUSSIVE, HARMONIC, SURPRISE, ATTACK, SHORT, RISE = range(6)
VIEWS = 6
"""Each step is seen in six ways, as band magnitudes. NMF explains the first four."""
ROWS = 4 * BANDS
LEVEL_STEPS = 256

PIECES = 4
"""Kick, snare, cymbals and the others. Each owns a quarter of the drum templates, in that order."""
DRUM_TEMPLATES = HARMONIC_TEMPLATES = 32
TEMPLATES = DRUM_TEMPLATES + HARMONIC_TEMPLATES
MAX_BANKS = 8
REFRESH_STEPS = 64

LOCAL = (VIEWS + 1) * BANDS
PROFILE = 2 * BANDS
INPUTS = LOCAL + TEMPLATES + PROFILE
WIDTH, LAYERS = 128, 2

LATENCIES = ("monitor", "live", "studio")
MONITOR, LIVE, STUDIO = range(3)
OFFLINE = "offline"
"""The one latency that the kernels do not have. `rtsep.lookahead` builds it on `studio`."""
# These tables are arrays, as indexing a tuple can raise, and no kernel may.
# In half steps: the hop, the masked frame, its window's fall, and how far it lags the input.
HOPS, FRAMES, FALLS, LAGS = np.array([[1, 2, 4], [16, 16, 32], [1, 2, 16], [0, 0, 14]])
# A latency's mask reads taps FIRST_TAP[latency] to FIRST_TAP[latency + 1], each so many steps old.
# It starts from NMF's own mask at the first of them.
TAP_AGES = np.array([0, 0, 12, 0, 4, 8, 10, 14])
FIRST_TAP = np.array([0, 1, 2, 8])
MAX_AGE = 16

# The low band has 8 samples a step, at about 2756 Hz. Its bins are 21.5 Hz apart, from 21.5 Hz up.
LOW, LOW_SPAN, BINS = 8, 240, 24
SPECTRUM = 2 * BINS
"""The real parts of the bins, and then the imaginary ones."""
LONG, MIDDLE, BRIEF, RECALLED_LONG, RECALLED_MIDDLE = range(5)
SPECTRA = 5
"""The mixture through three windows, and the recalled drums through two."""
NOW, PAST = range(2)
"""The two sights: of the newest moment, and of the one that `studio` is about to put out."""
PAST_AGE = 12
MEMORY_HEAD, GUIDE_HEAD = 3, 4
HEADS = 5
"""The net has a head for each latency, one for what is memorised and one for what is sought."""

# The net's tokens are the low bins, and then the bands above the lowest twelve in threes. Each
# kind has its own tower of weights.
LOW_BANDS, GROUP = 12, 3
TOKENS = BINS + (BANDS - LOW_BANDS) // GROUP
FIRST_TOKEN = np.array([0, BINS, TOKENS])
FIRST_COLUMN = np.array([0, 32])
"""Where each tower's cues start in a row of 48."""
MIXTURE_CUES, CUES = 32, 48
TRUNK, TRUNK_LAYERS, SHARED, CORE, HEAD = 32, 2, 8, 64, 64
TICK_STEPS = 4
"""The net's trunk runs once in so many steps."""
TICK_AGES = np.array([0, 0, 2, 3])
"""The trunk's output that the present reads, and the three that the past reads."""
OUTPUTS, GATE, MASK = 16, 10, 11
"""A low token puts out a complex weight for each spectrum, their gate, a mask and four pieces. A
high one puts out a mask and four pieces for each of its bands."""

RECALL_SPAN, COARSE, MATCHES, GUIDE_SPAN = 1 << 15, 4, 12, 192
"""12 s of the low band are kept. The coarse search has every fourth sample."""

NMF_SHAPES = {
    "row_weights": (ROWS,),
    "drum_templates": (MAX_BANKS, DRUM_TEMPLATES, ROWS),
    "harmonic_templates": (HARMONIC_TEMPLATES, ROWS),
    "harmonic_prior": (HARMONIC_TEMPLATES,),
    "sparsity": (TEMPLATES,),
    "decay_ms": (TEMPLATES,),
    "spectra": (TEMPLATES, BANDS),
    "bank_weights": (MAX_BANKS, PROFILE),
    "bank_bias": (MAX_BANKS,),
}
REFINER_SHAPES = {
    "input_weights": (INPUTS, WIDTH),
    "input_bias": (WIDTH,),
    "gate_weights": (LAYERS, WIDTH, 2 * WIDTH),
    "gate_bias": (LAYERS, 2 * WIDTH),
    "mix_weights": (LAYERS, WIDTH, WIDTH),
    "mix_bias": (LAYERS, WIDTH),
    "tap_weights": (len(TAP_AGES), WIDTH, BANDS),
    "tap_local": (len(TAP_AGES), VIEWS + 1, BANDS),
    "tap_bias": (len(LATENCIES), BANDS),
    "piece_weights": (WIDTH, PIECES * BANDS),
    "piece_bias": (PIECES * BANDS,),
}
NET_SHAPES = {
    "cue_weights": (2, CUES, TRUNK),
    "cue_bias": (TOKENS, TRUNK),
    "near_weights": (TRUNK_LAYERS, 2, 3 * TRUNK, TRUNK),
    "near_bias": (TRUNK_LAYERS, TOKENS, TRUNK),
    "cell_weights": (TRUNK_LAYERS, 2, 2 * TRUNK, 4 * TRUNK),
    "cell_bias": (TRUNK_LAYERS, 2, 4 * TRUNK),
    "gather_weights": (TOKENS * SHARED, CORE),
    "core_weights": (2 * CORE, 4 * CORE),
    "core_bias": (4 * CORE,),
    "scatter_weights": (CORE, TOKENS * SHARED),
    "trunk_weights": (len(TICK_AGES), 2, TRUNK, HEAD),
    "head_weights": (2, 2, CUES, HEAD),
    "head_bias": (2, TOKENS, HEAD),
    "phase_bias": (2, TICK_STEPS, 2, HEAD),
    "inner_weights": (2, 2, HEAD, 2 * OUTPUTS),
    "inner_bias": (2, TOKENS, 2 * OUTPUTS),
    "output_weights": (2, 2, 2 * OUTPUTS, 2 * OUTPUTS),
    "output_bias": (2, TOKENS, 2 * OUTPUTS),
    "guide_weights": (2 * OUTPUTS, 2 * OUTPUTS),
    "guide_bias": (BINS, 2 * OUTPUTS),
    "synthesis": (HEADS, 3 * SPECTRUM, 4 * LOW),
}
# The gates of `latency="offline"`, for the low bins and for the bands. No kernel reads them.
AHEAD_WIDTH, AHEAD_BINS = 32, 112
AHEAD_SHAPES = {
    "ahead_cue_weights": (2, 40, AHEAD_WIDTH),
    "ahead_cue_bias": (2, AHEAD_BINS, AHEAD_WIDTH),
    "ahead_near_weights": (2, 5, 5 * AHEAD_WIDTH, AHEAD_WIDTH),
    "ahead_frame_weights": (2, 5, AHEAD_WIDTH, AHEAD_WIDTH),
    "ahead_near_bias": (2, 5, AHEAD_WIDTH),
    "ahead_output_weights": (2, AHEAD_WIDTH, 8),
    "ahead_output_bias": (2, 8),
}
STREAMING_SHAPES = NMF_SHAPES | REFINER_SHAPES | NET_SHAPES
WEIGHT_SHAPES = STREAMING_SHAPES | AHEAD_SHAPES
"""What a dictionary holds. docs/dictionaries.md says what each array means."""
POSITIVE_WEIGHTS = tuple(WEIGHT_SHAPES)[:7]
BANKED_WEIGHTS = ("drum_templates", "bank_weights", "bank_bias")


def record(**fields: Any) -> np.dtype:
    """A dtype whose arrays start on cache lines. A field is a dtype, or a shape of floats."""
    formats = [np.dtype((np.float32, f) if isinstance(f, tuple) else f) for f in fields.values()]
    offsets, end = [], 0
    for field in formats:
        end += -end % min(64, 1 << (field.itemsize - 1).bit_length())
        offsets.append(end)
        end += field.itemsize
    size = end + -end % 64
    return np.dtype({"names": [*fields], "formats": formats, "offsets": offsets, "itemsize": size})


WEIGHTS = record(banks=np.int64, **STREAMING_SHAPES)

# One size of STFT frame. Band b weighs bins from first[b] by weights[offset[b] : offset[b + 1]].
FRAME = record(
    length=np.int64,
    size=np.int64,
    bins=np.int64,
    first=np.dtype((np.int64, BANDS)),
    offset=np.dtype((np.int64, BANDS + 1)),
    weights=(2 * MAX_BINS + 48 * BANDS + MAX_FFT // 2,),
    window=(MAX_FFT,),
    twiddles=(6, MAX_FFT // 4 + 16),
)

# Fixed once the rate, the channels and the latency are chosen.
SETUP = record(
    rate=np.float64,
    channels=np.int64,
    latency=np.int64,
    step=np.int64,
    hop=np.int64,
    lag=np.int64,
    delay=np.int64,
    synthesis_start=np.int64,
    synthesis=(4 * MAX_STEP,),
    reach=np.int64,
    triangle=(2 * MAX_REACH + 1,),
    long=FRAME,
    short=FRAME,
    attack=FRAME,
    masked=FRAME,
    spline_first=np.dtype((np.int64, LOW)),
    splines=(LOW, MAX_STEP // 2 + 16),
    low_window=(4 * MAX_STEP,),
    bands_to_bins=(16, 32),
    bins_to_bands=(BINS, 16),
)

# The knobs that shape the mask, on their way to where they are set. Gains are linear.
SHAPING = record(
    pieces=(PIECES,), sharpness=np.float32, decay=np.float32, refine=np.float32, recall=np.float32
)

# What is known of one moment. Rows of 32 hold the bins, padded to whole lanes.
SIGHT = record(
    cues=(CUES, 48),
    spectra=(MAX_CHANNELS, SPECTRA, SPECTRUM),
    centred=(SPECTRA + 1, SPECTRUM),
    previous=(3, SPECTRUM),
    turns=(2, 3, 32),
    recent=(3, 32),
    usual_bins=(2, 32),
    agreement=(32,),
    on_bins=(1, 32),
    usual_bands=(BANDS,),
    recent_bands=(BANDS,),
    mismatch=(BANDS,),
    recalled_bands=(3, BANDS),
    on_bands=(12, BANDS),
    looks=np.int64,
    context=(TOKENS, HEAD),
    head=(TOKENS, HEAD),
    outputs=(TOKENS, 2 * OUTPUTS),
)

# The net's recurrent state. The trainer starts its excerpts from copies of it.
CELLS = record(
    tokens=(TRUNK_LAYERS, 2, TOKENS, TRUNK),
    core=(2, CORE),
    ticks=(4, TOKENS, TRUNK),
)

# The similarity kernel. Each ring goes on past its end, so that any span of it is in one piece.
RECALL = record(
    in_use=np.int64,
    drums=(MAX_CHANNELS, RECALL_SPAN + 272),
    overlap=(MAX_CHANNELS, 2 * LOW),
    newest=np.float32,
    trace=(RECALL_SPAN + 272,),
    coarse=(2 * RECALL_SPAN // COARSE,),
    energies=(2 * RECALL_SPAN // COARSE,),
    energy=np.float32,
    bands=(RECALL_SPAN // LOW, 2, BANDS),
    guide=(GUIDE_SPAN + 16,),
    sought=(GUIDE_SPAN,),
    guide_energy=np.float32,
    correlation=(RECALL_SPAN // COARSE,),
    peaks=(128,),
    ages=np.dtype((np.int64, MATCHES)),
    shares=(MATCHES,),
    best=np.float32,
    typical=np.float32,
    mean=(MAX_CHANNELS, LOW_SPAN),
)

# All that the stages after the refiner have heard.
FINE = record(
    low=(MAX_CHANNELS, LOW_SPAN),
    covariance=(MAX_CHANNELS, MAX_CHANNELS),
    centre=(MAX_CHANNELS,),
    scratch=(16,),
    sights=np.dtype((SIGHT, 2)),
    cells=CELLS,
    recall=RECALL,
)

# Everything that the music leaves behind. A reset is all zeros.
MEMORY = record(
    frames=np.int64,
    position=np.int64,
    steps=np.int64,
    history=(MAX_CHANNELS, 2 * HISTORY_STEPS * MAX_STEP + 16),
    work=(2, 2, MAX_FFT + 80),
    spectrum=(MAX_CHANNELS, 2, MAX_BINS),
    previous=(MAX_CHANNELS, 2, MAX_BINS),
    advance=(3, MAX_BINS),
    power=(MAX_BINS,),
    bins=(4, MAX_BINS),
    padded=(MAX_BINS + 2 * MAX_REACH + 16,),
    sustained=(3, MAX_BINS),
    levels=(LEVEL_STEPS,),
    levels_heard=np.int64,
    loudest=np.float32,
    stuck=np.int64,
    scale=np.float32,
    views=(VIEWS * BANDS,),
    past_width=(MAX_AGE, BANDS),
    templates=(TEMPLATES, ROWS),
    transposed=(ROWS, TEMPLATES),
    target=(ROWS,),
    ratio=(ROWS,),
    update=(TEMPLATES,),
    activations=(TEMPLATES,),
    held=(TEMPLATES,),
    decay=(TEMPLATES,),
    parts=(PIECES + 1, BANDS),
    evidence=(HARMONIC_TEMPLATES, ROWS),
    learned=(HARMONIC_TEMPLATES, ROWS),
    profile_sum=(PROFILE,),
    profile_count=np.float32,
    blend=(MAX_BANKS,),
    inputs=(INPUTS,),
    gates=(2 * WIDTH,),
    hidden=(LAYERS, WIDTH),
    past_local=(MAX_AGE, LOCAL),
    past_context=(MAX_AGE, WIDTH),
    past_parts=(MAX_AGE, PIECES * BANDS),
    logits=(BANDS,),
    refined=(len(LATENCIES), BANDS),
    fine=FINE,
    trunk=(TOKENS + 2, TRUNK),
    inner=(TOKENS, 2 * OUTPUTS),
    cell_gates=(TOKENS, 4 * TRUNK),
    shared=(TOKENS * SHARED,),
    core_gates=(4 * CORE,),
    core_input=(2 * CORE,),
    advice=(BANDS,),
    pushes=(BANDS,),
    leanings=(BANDS,),
    on_bins=(2, 32),
    bin_weights=(SPECTRA, SPECTRUM),
    weighted=(3 * SPECTRUM,),
    segment=(4 * LOW,),
    wave=(5 * MAX_STEP,),
    corrections=(2, MAX_CHANNELS, 4 * MAX_STEP),
    plain=(BANDS,),
    peaks=(BANDS,),
    shares=(PIECES * BANDS,),
    mask=(BANDS,),
    masks=(2, BANDS),
    handover=np.float32,
    gains=(MAX_FFT + 32,),
    ready=(2, MAX_CHANNELS, 2 * MAX_STEP),
    overlap=(2, MAX_CHANNELS, 2 * MAX_STEP),
    trimming=np.int64,
    shaping=SHAPING,
    faders=np.dtype((np.float64, (3, 2))),
    curves=(3, CHUNK),
)

STATE = record(
    knobs=record(**dict.fromkeys(KNOBS, np.float32)),
    wants_reset=np.int64,
    wanted_slot=np.int64,
    slot=np.int64,
    tracks=(3, MAX_CHANNELS, CHUNK),
    setup=SETUP,
    memory=MEMORY,
    # Two, so that a new dictionary can be written while the old one plays.
    weights=np.dtype((WEIGHTS, 2)),
)


def offset(dtype: Any, *names: str) -> int:
    """Where a field lies in a record, in bytes. More names go into nested records."""
    field, at = dtype.fields[names[0]][:2]
    return int(at) + (offset(field, *names[1:]) if names[1:] else 0)


def allocate(dtype: np.dtype, block: Any = None) -> np.ndarray:
    """One zeroed record on a cache line, as an array of no dimensions.

    Or the record in a `block` of memory that exists, which has 64 bytes to spare.
    """
    raw = (
        np.zeros(dtype.itemsize + 64, np.uint8) if block is None else np.frombuffer(block, np.uint8)
    )
    return raw[-raw.ctypes.data % 64 :][: dtype.itemsize].view(dtype).reshape(())
