"""The signal path. Only this file sees the whole state, and so only it says what feeds what.

    separate            cuts a chunk of input at the ends of steps and hops
      analyse           at every step, of 2.9 ms
        analyse_input       input -> six band spectra, and the low band
        mask_bands          band spectra -> NMF -> band GRU
        causal_branch       low band + GRU -> features -> sub-band LSTM, with the similarity search
      synthesise        at every hop: logits + knobs -> masks -> one hop of drums
        mask_drums          the band mask and the complex mask
        share_pieces        each kit piece's share of each band, where that is wanted
        synthesise_change   what the kit-piece knobs add
      finish_step       half a step later, what no output has needed yet. In turn:
        advance_trunk       in steps 0 and 2 of every four: the LSTM's recurrent layers
        look_ahead_branch   in steps 1 and 3: the causal one for 12 steps ago, and the history
        refresh_templates   now and then: NMF's templates, by the genre and by what has been heard

So every step costs about the same, and with blocks of half a step or less no block has all of it.
Throughout, `s` is the stages' state and `w` their weights. A call names a stage's own state first.
A new stage gets a field in `state.py` and a line here.
"""

from rtsep.dsp import setup as sizes
from rtsep.dsp.analysis import (
    bands,
    bin_map,
    faults,
    input_buffer,
    kam,
    low_spectra,
    lowband,
    phase,
    spectra,
    stereo,
    stft,
)
from rtsep.dsp.analysis.low_spectra import NEIGHBOURS_LONG, SPECTRA
from rtsep.dsp.analysis.spectra import ATTACK, SHORT
from rtsep.dsp.base import layers
from rtsep.dsp.base.jit import Floats, Record, apart, exact, kernel, stage
from rtsep.dsp.base.maths import ONE, ZERO, fill
from rtsep.dsp.base.memory import clear
from rtsep.dsp.constants import (
    CAUSAL,
    KEPT_SHARES,
    LIVE,
    LOOK_AHEAD,
    LOOK_AHEAD_LAG,
    LOOK_AHEAD_STRIDE,
    MIX,
    MONITOR,
    PIECES,
    RECENT_STEPS,
    SHARE_LAGS,
    SHARE_STEPS,
    STUDIO,
)
from rtsep.dsp.model import band_gru, constraints, features, genre, nmf, subband_lstm, wiener
from rtsep.dsp.model.features.low import GRU_MASK
from rtsep.dsp.model.similarity import history, neighbours, search
from rtsep.dsp.model.subband_lstm import (
    DRUM_MASK,
    FIRST_PIECE,
    HISTORY_HEAD,
    QUERY_HEAD,
    TRUNK_STRIDE,
)
from rtsep.dsp.state import STATE
from rtsep.dsp.synthesis import (
    band_mask,
    complex_mask,
    faders,
    filtering,
    kit_pieces,
    low_correction,
    smoothing,
    tracks,
)
from rtsep.dsp.synthesis.complex_mask import CENTRE, CORRECTION, WHOLE

_AS_TRAINED = ONE
"""The sharpness of the query and the history, which no knob may change."""
_CHANGE_TAIL_HOPS = 6
"""After the last kit-piece knob comes home, so many hops empty the overlaps and the output."""


@exact
def separate(state: Record, frames: int, with_pieces: bool) -> None:
    """Turn the input in `state.tracks` into the delayed input and two stems that add up to it.

    With `with_pieces`, the drums then follow the kit-piece knobs.
    """
    setup, s = state.setup, state.stages
    done = 0
    while done < frames:
        into_hop = s.input.position % setup.hop
        count = min(frames - done, setup.hop - into_hop, setup.step - s.input.position % setup.step)
        if s.is_unfinished and s.input.position % setup.step + count >= setup.step // 2:
            finish_step(state)
        input_buffer.append(s.input, setup, state.tracks[MIX], done, count)
        if s.input.position % setup.step == 0:
            analyse(state)
        # A hop's first sample goes out with the input sample that completes it. So the last frame
        # of a whole hop waits for the next hop, and the others come from the one that is ready.
        ends_hop = into_hop + count == setup.hop
        waiting = int(ends_hop)
        _write_tracks(
            state, with_pieces, at=done, first=into_hop + 1, count=count - waiting, later=waiting
        )
        if ends_hop:
            synthesise(state, with_pieces)
            _write_tracks(state, with_pieces, at=done + count - 1, first=0, count=1, later=0)
        done += count


@stage
def analyse(state: Record) -> None:
    s = state.stages
    step = s.steps
    has_new_dictionary = state.slot != state.wanted_slot
    if has_new_dictionary:
        state.slot = 1 - state.slot
        genre.take_first_bank(s.genre)
        band_mask.start_handover(s.band_mask)
    if has_new_dictionary or step == 0:
        refresh_templates(state)
    analyse_input(state, step)
    mask_bands(state, step)
    _follow_recall_knob(s)
    causal_branch(state, step)
    if state.setup.latency == STUDIO and _looks_ahead(step):  # Its output needs that now.
        look_ahead_branch(state, step)
    s.steps += 1
    s.is_unfinished = True


@stage
def finish_step(state: Record) -> None:
    s = state.stages
    step = s.steps - 1
    advance_trunk(state, step)
    if state.setup.latency != STUDIO and _looks_ahead(step) and s.similarity.in_use:
        look_ahead_branch(state, step)
    if s.steps % nmf.REFRESH_STEPS == 0:
        refresh_templates(state)
    s.is_unfinished = False


@apart(STATE)
def advance_trunk(state: Record, step: int) -> None:
    own, weights = state.stages.subband_lstm, state.weights[state.slot].subband_lstm
    if step % TRUNK_STRIDE == 0:
        subband_lstm.finish_trunk(own, weights, step // TRUNK_STRIDE)
    elif step % TRUNK_STRIDE == 2:
        subband_lstm.prepare_trunk(own, weights, step // TRUNK_STRIDE + 1)


@kernel
def _looks_ahead(step: int) -> bool:
    return (step + 1) % LOOK_AHEAD_STRIDE == 0


@stage
def refresh_templates(state: Record) -> None:
    s, w = state.stages, state.weights[state.slot]
    genre.refresh(s.genre, w.genre, w.banks)
    nmf.refresh(s.nmf, w.nmf, w.banks, s.genre.blend, state.knobs.adapt)


@stage
def analyse_input(state: Record, step: int) -> None:
    """From `s.input` to `s.lowband`, `s.stereo` and `s.spectra`."""
    setup, plans, s = state.setup, state.plans, state.stages
    channels, pooled = setup.channels, s.spectra.magnitudes

    lowband.decimate(s.lowband, plans.lowband, setup, s.input)
    stereo.follow_centre(s.stereo, channels, s.lowband.samples)

    stft.analyse(s.attack, plans.attack, setup, s.input, s.fft_work)
    bands.pool(plans.attack.filterbank, s.attack.power, pooled[ATTACK])
    stft.analyse(s.short, plans.short, setup, s.input, s.fft_work)
    bands.pool(plans.short.filterbank, s.short.power, pooled[SHORT])
    stereo.measure_width(s.stereo, step, channels, plans.short.filterbank, s.short, pooled[SHORT])

    long = plans.long.filterbank
    stft.analyse(s.long, plans.long, setup, s.input, s.fft_work)
    was_faulty = faults.has_just_ended(
        s.faults, channels, s.lowband.samples, s.long.power[: long.bins]
    )
    if was_faulty:
        clear(s.lowband)
        clear(s.similarity)
    if was_faulty or spectra.ends_a_gap(s.spectra):
        _forget(s)
        refresh_templates(state)
    kam.step(s.kam, plans.kam, s.long.power)
    phase.step(s.phase, channels, long.bins, s.long.spectrum)
    powers = s.kam.percussive_power, s.kam.harmonic_power, s.kam.rise_power, s.phase.deviation_power
    bands.pool_four(long, powers, s.spectra.of_long_frame)
    spectra.take_long_frame(s.spectra)

    spectra.normalise(s.spectra)
    faults.follow_peak(s.faults, s.spectra.power)


@apart(STATE)
def mask_bands(state: Record, step: int) -> None:
    """From `s.spectra` to `s.wiener`, and to `s.band_gru` with its logits for the causal branch."""
    s, w = state.stages, state.weights[state.slot]
    nmf.step(s.nmf, w.nmf, s.spectra.bands)
    constraints.step(s.constraints, w.constraints, s.nmf.activations)
    wiener.step(s.wiener, w.wiener, step, s.constraints.activations)
    harmonic_share = genre.gather(s.genre, s.spectra.bands[SHORT], s.wiener.mask)
    nmf.gather(s.nmf, harmonic_share)

    gru = s.band_gru
    band_gru.step(
        gru, w.band_gru, step, s.spectra.bands, s.wiener.logits, s.nmf.activations, s.genre.levels
    )
    band_gru.mask_head(gru, w.band_gru, step, LIVE)  # The features read it at every latency.
    if state.setup.latency == MONITOR:
        band_gru.mask_head(gru, w.band_gru, step, MONITOR)


@apart(STATE)
def causal_branch(state: Record, step: int) -> None:
    """To the heads of `monitor` and `live`. On the way it finds the matches."""
    setup, s, w = state.setup, state.stages, state.weights[state.slot]
    branch, similar, scale = s.branches[CAUSAL], s.similarity, s.spectra.scale

    _describe_mixture(state, CAUSAL, step, s.band_gru.logits[LIVE])
    context = s.subband_lstm.contexts[CAUSAL]
    subband_lstm.head_input(branch.heads, w.subband_lstm, CAUSAL, step, context, branch.features)

    if similar.in_use:
        subband_lstm.query_head(s.query_head, w.subband_lstm, branch.heads.input)
        outputs = s.query_head.outputs[:, subband_lstm.columns_of(QUERY_HEAD)]
        gru_mask = branch.features.low.values[GRU_MASK]
        complex_mask.set_weights(s.query_mask, outputs, gru_mask, _AS_TRAINED, WHOLE)
        mixture = branch.spectra.centred[:NEIGHBOURS_LONG]
        complex_mask.apply(s.query_mask, w.complex_mask.synthesis[:], QUERY_HEAD, CENTRE, mixture)

        history.write_mixture(similar.history, step, s.spectra.bands[SHORT], scale)
        search.extend_query(similar.search, s.query_mask.grains[CENTRE], scale)
        search.find(similar.search, similar.history, step, scale)
        matches, recall = similar.search.matches, s.smoothing.recall
        neighbours.read_drums(
            similar.neighbours, similar.history, matches, step, setup.channels, recall
        )
        _describe_neighbours(state, CAUSAL, step)

    if setup.latency != STUDIO:
        head = subband_lstm.head_of(setup.latency)
        subband_lstm.head_output(
            branch.heads, w.subband_lstm, head, head, branch.features, similar.in_use
        )
    if step % TRUNK_STRIDE == 0:
        subband_lstm.start_trunk(s.subband_lstm, w.subband_lstm, branch.features)


@apart(STATE)
def look_ahead_branch(state: Record, step: int) -> None:
    """To the head of `studio`, and to the history, which gets the better estimate of the drums."""
    setup, s, w = state.setup, state.stages, state.weights[state.slot]
    branch, similar = s.branches[LOOK_AHEAD], s.similarity
    logits = s.band_gru.logits[STUDIO]

    band_gru.mask_head(s.band_gru, w.band_gru, step, STUDIO)
    _describe_mixture(state, LOOK_AHEAD, step - LOOK_AHEAD_LAG, logits)
    context = s.subband_lstm.contexts[LOOK_AHEAD]
    subband_lstm.head_input(
        branch.heads, w.subband_lstm, LOOK_AHEAD, step, context, branch.features
    )
    if similar.in_use:
        _describe_neighbours(state, LOOK_AHEAD, step - LOOK_AHEAD_LAG)
    subband_lstm.head_output(
        branch.heads, w.subband_lstm, STUDIO, HISTORY_HEAD, branch.features, similar.in_use
    )

    if similar.in_use:
        outputs = branch.heads.outputs[:, subband_lstm.columns_of(STUDIO)]
        to_bands = state.plans.bin_map.to_bands
        subband_lstm.band_residual(outputs, DRUM_MASK, to_bands, s.history_residual[:])
        history.write_mask(similar.history, step, logits, s.history_residual)

        outputs = branch.heads.outputs[:, subband_lstm.columns_of(HISTORY_HEAD)]
        gru_mask = branch.features.low.values[GRU_MASK]
        complex_mask.set_weights(s.history_mask, outputs, gru_mask, _AS_TRAINED, WHOLE)
        synthesis = w.complex_mask.synthesis[:]
        for channel in range(setup.channels):
            low = branch.spectra.by_channel[channel]
            complex_mask.apply(s.history_mask, synthesis, HISTORY_HEAD, channel, low)
        centre = s.stereo.centre.gains
        history.write_drums(similar.history, step, setup.channels, s.history_mask.grains, centre)


@stage
def _describe_mixture(state: Record, which: int, target_step: int, gru_logits: Floats) -> None:
    """A branch's low spectra and features of the mixture."""
    s, channels = state.stages, state.setup.channels
    branch, centre, slot = s.branches[which], s.stereo.centre.gains, target_step % RECENT_STEPS
    low_spectra.of_mixture(branch.spectra, which, channels, s.lowband.samples)
    low_spectra.mix_down(branch.spectra, 0, NEIGHBOURS_LONG, channels, centre, s.spectra.scale)
    features.of_mixture(
        branch.features,
        state.plans.bin_map,
        which,
        branch.spectra.centred,
        s.band_gru.band_features[slot],
        gru_logits,
        s.stereo.widths[slot],
    )


@stage
def _describe_neighbours(state: Record, which: int, target_step: int) -> None:
    """A branch's low spectra and features of the neighbours. Both branches use the same matches."""
    s, channels = state.stages, state.setup.channels
    branch, centre, scale = s.branches[which], s.stereo.centre.gains, s.spectra.scale
    means, matches = s.similarity.neighbours, s.similarity.search.matches
    low_spectra.of_neighbours(branch.spectra, which, channels, means.samples)
    low_spectra.mix_down(branch.spectra, NEIGHBOURS_LONG, SPECTRA, channels, centre, scale)
    neighbours.read_magnitudes(means, s.similarity.history, matches, target_step)
    features.of_neighbours(
        branch.features,
        state.plans.bin_map,
        branch.spectra.centred,
        means.magnitudes,
        scale,
        matches,
        s.smoothing.recall,
    )


@stage
def synthesise(state: Record, with_pieces: bool) -> None:
    """The next hop of `s.drums`, and of `s.change` while a kit-piece knob is in use."""
    setup, s = state.setup, state.stages
    with_pieces &= smoothing.step(s.smoothing, state.knobs, setup.hop / setup.rate)
    head = subband_lstm.head_of(setup.latency)
    branch = s.branches[subband_lstm.branch_of(head)]
    outputs = branch.heads.outputs[:, subband_lstm.columns_of(head)]
    mask_drums(state, branch, outputs)
    share_pieces(state, outputs, with_pieces)
    if with_pieces:
        kit_pieces.step(s.kit_pieces, setup.latency, s.smoothing, s.band_mask.mask)
    else:
        kit_pieces.rest(s.kit_pieces, s.band_mask.mask)
    _apply_masks(state, s.drums, s.kit_pieces.drum_mask, branch.spectra)
    s.change_hops = _CHANGE_TAIL_HOPS if with_pieces else max(s.change_hops - 1, 0)
    if s.change_hops:
        synthesise_change(state, branch)


@kernel
def mask_drums(state: Record, branch: Record, outputs: Floats) -> None:
    """To `s.band_mask`, and to the weights of the drums' complex mask. outputs: a head's."""
    setup, bins, s = state.setup, state.plans.bin_map, state.stages
    step = s.steps - 1
    if step >= 0:  # `monitor`'s first hop comes before any step.
        subband_lstm.band_residual(outputs, DRUM_MASK, bins.to_bands, s.mask_residual[:])
        band_features = s.band_gru.band_features[band_gru.target_slot(step, setup.latency)]
        logits = s.band_gru.logits[setup.latency]
        band_mask.step(s.band_mask, setup, s.smoothing, band_features, logits, s.mask_residual)
    low_mask = s.drums.complex_mask
    bin_map.at_bins(bins, s.band_mask.tail_bias[:], low_mask.gate_bias[:])
    gru_mask = branch.features.low.values[GRU_MASK]
    complex_mask.set_weights(low_mask, outputs, gru_mask, s.smoothing.sharpness, CORRECTION)
    if s.smoothing.depth:  # What the band mask has taken anyway needs no correction.
        bin_map.at_bins(bins, s.band_mask.spared[:], s.spared_bin_gains[:])
        complex_mask.scale_weights(low_mask, low_mask.weights, s.spared_bin_gains)


@kernel
def share_pieces(state: Record, outputs: Floats, for_knobs: bool) -> None:
    """To `s.kit_pieces.shares`, for the kit-piece knobs, or to be kept for a split into pieces."""
    setup, s, w = state.setup, state.stages, state.weights[state.slot]
    step = s.steps - 1
    frame, into_frame = divmod(step - SHARE_LAGS[setup.latency], SHARE_STEPS)
    is_kept = state.keeps_shares and into_frame == 0 and s.input.position % setup.step == 0
    if for_knobs or is_kept:
        band_gru.piece_head(s.band_gru, w.band_gru, step, setup.latency)
        to_bands = state.plans.bin_map.to_bands
        for piece in range(PIECES):
            residual = s.piece_residuals[piece]
            subband_lstm.band_residual(outputs, FIRST_PIECE + piece, to_bands, residual)
        by_nmf = s.wiener.pieces[band_gru.target_slot(step, setup.latency)]
        by_gru = s.band_gru.piece_residuals
        kit_pieces.share(s.kit_pieces, s.smoothing.refine, by_nmf, by_gru, s.piece_residuals)
    if is_kept:
        layers.assign(s.kit_pieces.shares[:], state.kept_shares[frame % KEPT_SHARES])


@kernel
def synthesise_change(state: Record, branch: Record) -> None:
    s = state.stages
    bin_map.at_bins(state.plans.bin_map, s.kit_pieces.change_gains[:], s.change_bin_gains[:])
    weights = s.drums.complex_mask.weights
    complex_mask.scale_weights(s.change.complex_mask, weights, s.change_bin_gains)
    _apply_masks(state, s.change, s.kit_pieces.change_mask, branch.spectra)


@stage
def _apply_masks(state: Record, stem: Record, mask: Floats, low: Record) -> None:
    """The band `mask` on the input, plus the stem's complex mask on the `low` spectra."""
    setup, plans, s = state.setup, state.plans, state.stages
    filtering.step(stem.filtering, plans.filtering, setup, s.input, mask, s.fft_work)
    into_step = s.input.position % setup.step
    if into_step == 0:
        head = subband_lstm.head_of(setup.latency)
        synthesis = state.weights[state.slot].complex_mask.synthesis[:]
        for channel in range(setup.channels):
            complex_mask.apply(stem.complex_mask, synthesis, head, channel, low.by_channel[channel])
            low_correction.add_grain(
                stem.low_correction,
                plans.low_correction,
                plans.lowband,
                setup.step,
                channel,
                stem.complex_mask.grains[channel],
                s.smoothing.refine,
            )
    low_correction.add_to(stem.low_correction, setup, into_step, stem.filtering.ready)


@exact
def _write_tracks(
    state: Record, with_pieces: bool, at: int, first: int, count: int, later: int
) -> None:
    """`count` frames from frame `first` of the ready hop, to frame `at` of the chunk. `later` more
    frames of input have come since."""
    s = state.stages
    drums, change = s.drums.filtering.ready, s.change.filtering.ready
    tracks.write(
        state.tracks, state.setup, s.input, drums, change, with_pieces, at, first, count, later
    )


@exact
def fade(state: Record, frames: int) -> None:
    """From the three `state.tracks` to the remix."""
    setup = state.setup
    faders.fade(state.stages.faders, state.knobs, setup.rate, setup.channels, state.tracks, frames)


@kernel
def plan(state: Record, rate: float, channels: int, latency: int) -> None:
    setup, plans = state.setup, state.plans
    sizes.plan(setup, rate, channels, latency)
    step = setup.step
    stft.plan(plans.long, 16 * step, step, rate, False)  # 46 ms, which resolves a chord.
    stft.plan(plans.short, 4 * step, step // 2, rate, False)  # 12 ms.
    stft.plan(plans.attack, step, step // 4, rate, False)  # 3 ms, which places a hit.
    kam.plan(plans.kam, plans.long, rate)
    lowband.plan(plans.lowband, step)
    bin_map.plan(plans.bin_map, setup)
    filtering.plan(plans.filtering, setup)
    low_correction.plan(plans.low_correction, setup)


@exact
def reset_if_asked(state: Record) -> None:
    """Other threads only ask for a reset, so that it never falls in the middle of a hop."""
    if state.wants_reset:
        state.wants_reset = 0
        state.slot = state.wanted_slot
        clear(state.stages)
        smoothing.jump(state.stages.smoothing, state.knobs)
        faders.jump(state.stages.faders, state.knobs)


@kernel
def _follow_recall_knob(s: Record) -> None:
    """At 0 the history is dropped, and the search costs nothing."""
    if s.similarity.in_use and s.smoothing.recall == 0:
        clear(s.similarity)
        for which in range(2):
            features.scale_neighbours(s.branches[which].features, ZERO)
            low_spectra.forget_neighbours(s.branches[which].spectra)
    s.similarity.in_use = s.smoothing.recall > 0


@stage
def _forget(s: Record) -> None:
    """Start afresh but for the audio in flight. What a fault, a silence or the last song has
    taught the stages is worse than nothing."""
    stereo.forget(s.stereo)
    kam.forget(s.kam)
    phase.forget(s.phase)
    spectra.forget(s.spectra)
    nmf.forget(s.nmf)
    fill(s.constraints.activations, ZERO)
    genre.forget(s.genre)
    band_gru.forget(s.band_gru)
    clear(s.branches[CAUSAL])
    clear(s.branches[LOOK_AHEAD])
    clear(s.subband_lstm)
    search.forget(s.similarity.search, s.steps)
