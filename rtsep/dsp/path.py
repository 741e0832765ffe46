"""The signal path: one function for each step of analysis, each hop of output and each chunk."""

from rtsep.dsp import (
    constraints,
    correction,
    cues,
    lowband,
    mask,
    net,
    nmf,
    profile,
    ramps,
    recall,
    refiner,
    stft,
    views,
)
from rtsep.dsp.base.jit import Record, clear, exact, stage
from rtsep.dsp.base.maths import ONE, ZERO, fill
from rtsep.dsp.layout import (
    DRUMS,
    HISTORY_STEPS,
    LIVE,
    MIX,
    MONITOR,
    NOW,
    PAST,
    RECALLED_LONG,
    REFRESH_STEPS,
    REST,
    STUDIO,
    TICK_STEPS,
)


@stage
def analyse(state: Record) -> None:
    """Listen to the newest 2.9 ms."""
    setup, memory = state.setup, state.memory
    swapped = state.slot != state.wanted_slot
    if swapped:
        state.slot = 1 - state.slot
        fill(memory.blend, ZERO)
        memory.blend[0] = memory.handover = ONE
    weights = state.weights[state.slot]
    if swapped or memory.steps % REFRESH_STEPS == 0:
        profile.refresh(weights, memory)
        nmf.refresh(weights, memory, state.knobs.adapt)

    lowband.listen(setup, memory)
    views.observe(setup, memory)  # The sliding STFT and KAM.
    nmf.activate(weights, memory)
    constraints.constrain(weights, memory)
    mask.wiener(weights, memory)
    nmf.gather(memory, profile.gather(memory, memory.plain))
    refiner.listen(weights, memory, memory.logits)
    memory.steps += 1

    recall.switch(memory)
    refiner.judge(weights, memory, MONITOR)
    look(setup, weights, memory, NOW)
    if memory.steps % 2 == 0 and (memory.fine.recall.in_use or setup.latency == STUDIO):
        look(setup, weights, memory, PAST)


@stage
def look(setup: Record, weights: Record, memory: Record, which: int) -> None:
    """Judge the present, or with hindsight the moment 43 ms ago, in fine bins and by recall."""
    sight, recalling = memory.fine.sights[which], memory.fine.recall.in_use
    refiner.judge(weights, memory, LIVE if which == NOW else STUDIO)
    for window in range(RECALLED_LONG):
        lowband.transform(setup.channels, memory.fine.low, which, window, sight.spectra, window)
    lowband.centre(setup.channels, memory, sight, 0, RECALLED_LONG)
    cues.of_mixture(setup, memory, which)
    if memory.steps % TICK_STEPS == 1:
        net.tick(weights, memory)
    net.begin(weights, memory, which)
    if recalling:
        if which == NOW:
            net.guess(weights, memory)
            recall.search(setup, weights, memory)
        recall.consult(setup, memory, which)
        cues.of_recall(setup, memory, which)
    if which == PAST or setup.latency != STUDIO:
        net.finish(weights, memory, which)
    if which == PAST and recalling:
        recall.memorise(setup, weights, memory)


@stage
def hop(state: Record, trimmed: bool) -> None:
    """Make the next hop of drums, and of the kit-piece knobs' trim while any is in use."""
    setup, memory = state.setup, state.memory
    weights = state.weights[state.slot]
    # A few more hops after the last knob comes home empty the overlap, and then the output.
    trimmed &= ramps.shape(state.knobs, memory.shaping, setup.hop / setup.rate)
    memory.trimming = 6 if trimmed else max(memory.trimming - 1, 0)
    if memory.steps:
        mask.drums(setup, memory)
    if trimmed:
        mask.trim(setup, weights, memory)
    else:
        fill(memory.masks[1], ZERO)
        fill(memory.leanings, ZERO)
    for stem in range(2 if memory.trimming else 1):
        stft.resynthesise(setup, memory, stem)
        correction.add(setup, weights, memory, stem)


@exact
def reset_if_asked(state: Record) -> None:
    """Other threads only ask for a reset, so that it never falls in the middle of a hop."""
    if state.wants_reset:
        state.wants_reset = 0
        state.slot = state.wanted_slot
        clear(state.memory)
        ramps.jump(state.knobs, state.memory)


@exact
def separate(state: Record, frames: int, trimmed: bool) -> None:
    """Turn a chunk of input into the delayed input and its two stems, which add up to it.

    With `trimmed`, the drums then follow the kit-piece knobs.
    """
    setup, memory = state.setup, state.memory
    reset_if_asked(state)
    done = 0
    while done < frames:
        filled = memory.position % setup.hop
        count = min(frames - done, setup.hop - filled, setup.step - memory.position % setup.step)
        for channel in range(setup.channels):
            stft.remember(setup, memory, channel, state.tracks[MIX, channel, done : done + count])
        stft.slide(setup, memory, count)
        if memory.position % setup.step == 0:
            analyse(state)
        # A hop's first sample goes out with the input sample that completes it.
        if filled + count == setup.hop:
            _emit(state, done, filled + 1, count - 1, 1, trimmed)
            hop(state, trimmed)
            _emit(state, done + count - 1, 0, 1, 0, trimmed)
        else:
            _emit(state, done, filled + 1, count, 0, trimmed)
        done += count


@exact
def _emit(state: Record, at: int, first: int, count: int, later: int, trimmed: bool) -> None:
    """Write `count` frames from the ready hop, which end `later` frames before the newest."""
    setup, memory = state.setup, state.memory
    start = memory.position + HISTORY_STEPS * setup.step - setup.delay - later - count
    # Masking rings a little before the first sample. That is cut, so both stems start silent.
    age = memory.frames - later - count
    early = min(max(setup.delay - age, 0), count)
    for channel in range(setup.channels):
        delayed = memory.history[channel, start:]
        found, trim = memory.ready[0, channel, first:], memory.ready[1, channel, first:]
        fill(found[:early], ZERO)
        fill(trim[:early], ZERO)
        tracks = state.tracks
        dry, drums, rest = (
            tracks[MIX, channel, at:],
            tracks[DRUMS, channel, at:],
            tracks[REST, channel, at:],
        )
        for n in range(count):
            dry[n], rest[n] = delayed[n], delayed[n] - found[n]
            drums[n] = found[n] + trim[n] if trimmed else found[n]
