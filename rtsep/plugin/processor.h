/* The processor: hands each block to the engine, in pieces that end where a knob moves. */

static void configure(Plugin *plugin) {
    plugin->engine->configure(plugin->state, plugin->rate, channels_of(plugin->input.speakers), LATENCY);
}

static int is_mono_or_stereo(uint64_t speakers) {
    return speakers == SPEAKERS_STEREO || channels_of(speakers) == 1;
}

/* The main buses must agree. A stem's may differ, be empty, or be left out and follow them. */
static Result set_speakers(void *face, uint64_t *in, int32_t ins, uint64_t *out, int32_t outs) {
    Plugin *plugin = plugin_of(face);
    if (ins < 0 || outs < 0 || (ins && !in) || (outs && !out)) return INVALID_ARGUMENT;
    if (ins != 1 || !outs || outs > OUTPUTS || *in != *out || !is_mono_or_stereo(*in)) return REFUSED;
    for (int32_t bus = DRUMS; bus < outs; bus++)
        if (out[bus] && !is_mono_or_stereo(out[bus])) return REFUSED;
    int changed = channels_of(*in) != channels_of(plugin->input.speakers);
    plugin->input.speakers = *in;
    for (int32_t bus = MIX; bus < OUTPUTS; bus++) plugin->outputs[bus].speakers = bus < outs ? out[bus] : *in;
    if (changed) configure(plugin);
    return OK;
}

static Result get_speakers(void *face, int32_t direction, int32_t index, uint64_t *speakers) {
    Port *port = port_at(face, AUDIO, direction, index);
    if (!port || !speakers) return INVALID_ARGUMENT;
    *speakers = port->speakers;
    return OK;
}

static Result can_process(void *face, int32_t sample_size) { return sample_size == FLOAT32 ? OK : REFUSED; }
static uint32_t delay(void *face) { return *(int64_t *)(plugin_of(face)->state + DELAY_AT); }

static Result set_up(void *face, ProcessSetup *setup) {
    Plugin *plugin = plugin_of(face);
    if (!setup) return INVALID_ARGUMENT;
    if (setup->sample_size != FLOAT32 || !(setup->rate >= MIN_RATE && setup->rate <= MAX_RATE))
        return REFUSED;
    if (setup->rate != plugin->rate) {
        plugin->rate = setup->rate;
        configure(plugin);
    }
    return OK;
}

static Result set_processing(void *face, uint8_t processing) {
    Plugin *plugin = plugin_of(face);
    if (!processing || !plugin->processing) plugin->wants_reset = 1;
    plugin->processing = processing;
    return OK;
}

/* A bus that is not active may be missing, have no channels, or have null ones. */
static float *channel_of(const Port *port, Bus *buses, int32_t count, int32_t bus, int channel) {
    if (!port->active || !buses || bus >= count || !buses[bus].samples) return NULL;
    return channel < buses[bus].channels ? buses[bus].samples[channel] : NULL;
}

/* All of a piece is read before any is written, as outputs may share the input's memory. */
static void play(Plugin *plugin, ProcessData *data, int32_t start, int32_t frames) {
    int channels = channels_of(plugin->input.speakers);
    for (int c = 0; c < channels; c++) {
        float *in = channel_of(&plugin->input, data->inputs, data->input_count, 0, c);
        for (int32_t n = 0; n < frames; n++) plugin->tracks[c * frames + n] = in ? in[start + n] : 0;
    }

    for (uint32_t id = 0; id < KNOB_COUNT; id++) *(float *)(plugin->state + knobs[id].at) = plugin->values[id];
    if (atomic_exchange(&plugin->wants_reset, 0)) {
        *(int64_t *)(plugin->state + WANTS_RESET_AT) = 1;
        plugin->heard = 0;
    }
    for (int32_t n = 0; !plugin->heard && n < channels * frames; n++) plugin->heard = plugin->tracks[n] != 0;
    plugin->engine->run(plugin->state, SEPARATE, plugin->tracks, plugin->tracks, frames);
    plugin->engine->run(plugin->state, FADE, plugin->tracks, plugin->tracks, frames);

    for (int32_t bus = MIX; bus < OUTPUTS; bus++) {
        const Port *port = &plugin->outputs[bus];
        const float *left = plugin->tracks + bus * channels * frames, *right = left + (channels - 1) * frames;
        int folded = channels_of(port->speakers) < channels;
        for (int c = 0; c < channels_of(port->speakers); c++) {
            float *out = channel_of(port, data->outputs, data->output_count, bus, c);
            if (!out) continue;
            for (int32_t n = 0; n < frames; n++)
                out[start + n] = folded ? (left[n] + right[n]) / 2 : (c ? right : left)[n];
            data->outputs[bus].silent = 0;
        }
    }
}

/* Ardour goes from playing into a bounce with no restart, and rolls in after a silence whose length
   varies. The engine's steps count from its reset, so they would fall differently each time. */
static void start_bounces_alike(Plugin *plugin, const ProcessData *data) {
    int bouncing = data->mode == OFFLINE;
    int rolling = bouncing && data->context && data->context->state & PLAYING;
    if ((bouncing && !plugin->bouncing) || (rolling && !plugin->rolling && !plugin->heard))
        plugin->wants_reset = 1;
    plugin->bouncing = bouncing;
    plugin->rolling = rolling;
}

static Result process(void *face, ProcessData *data) {
    Plugin *plugin = plugin_of(face);
    if (!data) return INVALID_ARGUMENT;
    /* With no channels at all, a call only brings parameters. */
    int32_t frames = data->output_count > 0 && data->outputs ? data->frames : 0;
    if (frames > 0 && !data->outputs->channels && !(data->input_count > 0 && data->inputs && data->inputs->channels))
        frames = 0;
    if (frames > 0 && data->sample_size != FLOAT32) return INVALID_ARGUMENT;
    if (frames > 0) start_bounces_alike(plugin, data);

    Line lines[KNOB_COUNT];
    int count = start_lines(data->changes, plugin->values, lines);
    for (int32_t start = 0, end; start < frames; start = end) {
        end = frames - start < CHUNK ? frames : start + CHUNK;
        for (int n = 0; n < count; n++) {
            int32_t next = follow(&lines[n], start, plugin->values);
            if (next < end) end = next;
        }
        play(plugin, data, start, end - start);
    }
    for (int n = 0; n < count; n++) follow(&lines[n], INT32_MAX - 1, plugin->values);
    for (uint32_t id = 0; id < KNOB_COUNT; id++)
        atomic_store_explicit(&plugin->undelivered[id], 0, memory_order_relaxed);
    return OK;
}

static uint32_t context_needed(void *face) { return NEEDS_TRANSPORT; }

static const ProcessorMethods processor_methods = {
    {query, retain, release}, set_speakers, get_speakers, can_process, delay, set_up,
    set_processing, process, .tail = delay,
};
static const RequirementsMethods requirements_methods = {{query, retain, release}, context_needed};
