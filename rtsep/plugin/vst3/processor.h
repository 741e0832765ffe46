/* The processor: hands each block to the engine, in pieces that end where a knob moves. */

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
    if (changed) configure(&plugin->instance, plugin->instance.rate, channels_of(*in));
    return OK;
}

static Result get_speakers(void *face, int32_t direction, int32_t index, uint64_t *speakers) {
    Port *port = port_at(face, AUDIO, direction, index);
    if (!port || !speakers) return INVALID_ARGUMENT;
    *speakers = port->speakers;
    return OK;
}

static Result can_process(void *face, int32_t sample_size) { return sample_size == FLOAT32 ? OK : REFUSED; }
static uint32_t delay(void *face) { return latency_of(&plugin_of(face)->instance); }

static Result set_up(void *face, ProcessSetup *setup) {
    Plugin *plugin = plugin_of(face);
    if (!setup) return INVALID_ARGUMENT;
    if (setup->sample_size != FLOAT32 || !is_rate(setup->rate)) return REFUSED;
    if (setup->rate != plugin->instance.rate) configure(&plugin->instance, setup->rate, plugin->instance.channels);
    return OK;
}

static Result set_processing(void *face, uint8_t processing) {
    Plugin *plugin = plugin_of(face);
    if (!processing || !plugin->processing) plugin->instance.wants_reset = 1;
    plugin->processing = processing;
    return OK;
}

/* A bus that is not active may be missing, have no channels, or have null ones. */
static float *channel_of(const Port *port, Bus *buses, int32_t count, int32_t bus, int channel) {
    if (!port->active || !buses || bus >= count || !buses[bus].samples) return NULL;
    return channel < buses[bus].channels ? buses[bus].samples[channel] : NULL;
}

static Audio audio_of(const Plugin *plugin, ProcessData *data) {
    Audio audio = {0};
    for (int c = 0; c < plugin->instance.channels; c++)
        audio.inputs[c] = channel_of(&plugin->input, data->inputs, data->input_count, 0, c);
    for (int32_t bus = MIX; bus < OUTPUTS; bus++) {
        const Port *port = &plugin->outputs[bus];
        audio.outputs[bus].folded = channels_of(port->speakers) < plugin->instance.channels;
        for (int c = 0; c < channels_of(port->speakers); c++)
            if ((audio.outputs[bus].channels[c] = channel_of(port, data->outputs, data->output_count, bus, c)))
                data->outputs[bus].silent = 0;
    }
    return audio;
}

/* Ardour goes from playing into a bounce with no restart, and rolls in after a silence whose length
   varies. The engine's steps count from its reset, so they would fall differently each time. */
static void start_bounces_alike(Plugin *plugin, const ProcessData *data) {
    int bouncing = data->mode == OFFLINE;
    int rolling = bouncing && data->context && data->context->state & PLAYING;
    if ((bouncing && !plugin->bouncing) || (rolling && !plugin->rolling && !plugin->instance.heard))
        plugin->instance.wants_reset = 1;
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

    Audio audio = frames > 0 ? audio_of(plugin, data) : (Audio){0};
    Line lines[KNOB_COUNT];
    int count = start_lines(data->changes, plugin->instance.values, lines);
    for (int32_t start = 0, end; start < frames; start = end) {
        end = frames;
        for (int n = 0; n < count; n++) {
            int32_t next = follow(&lines[n], start, plugin->instance.values);
            if (next < end) end = next;
        }
        play(&plugin->instance, &audio, start, end);
    }
    for (int n = 0; n < count; n++) follow(&lines[n], INT32_MAX - 1, plugin->instance.values);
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
